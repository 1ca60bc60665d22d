"""The CEM-GMsFEM multiscale basis."""
