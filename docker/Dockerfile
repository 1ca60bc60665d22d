# From the project's root:
#   docker build -f docker/Dockerfile -t radheat .
#   mkdir -p results && docker run --rm --shm-size 1g -u "$(id -u)" -v "$PWD/results:/radheat/results" radheat
FROM debian:13.1-slim

# DOLFINx compiles its forms with gcc at run time, PyVista draws through EGL, and Gmsh loads X11.
# Debian drops a package's old revisions, so the pins stop at the upstream series.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        "ca-certificates=20*" "gcc=4:14.*" "libc6-dev=2.41*" \
        "python3-dev=3.13.*" "python3-venv=3.13.*" \
        "libegl1=1.7.*" "libgl1=1.7.*" "libgl1-mesa-dri=25.*" \
        "libglu1-mesa=9.*" "libxcursor1=1:1.*" "libxft2=2.*" "libxinerama1=2:1.*" "libgomp1=14.*" \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY radheat_dolfinx radheat_dolfinx
RUN python3 -m venv /opt/radheat \
    && /opt/radheat/bin/pip install --no-cache-dir -c constraints.txt ".[binary,formats]" \
    && useradd --uid 1000 --create-home radheat \
    && install -d -o radheat /radheat/results

# The caches lie in /tmp, so that the image runs under any user id.
ENV PATH=/opt/radheat/bin:$PATH XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /radheat
COPY demos demos
USER 1000
CMD ["mpirun", "-n", "8", "python", "demos/example1.py"]
