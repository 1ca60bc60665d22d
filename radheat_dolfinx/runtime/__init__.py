"""The process and its surroundings: MPI ranks, the launcher, signals, memory and the console."""
