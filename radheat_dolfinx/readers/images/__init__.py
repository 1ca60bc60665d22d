"""Readers of pictures and volumes. Each gives a `Scan`, and `image_files.open_image` picks one."""
