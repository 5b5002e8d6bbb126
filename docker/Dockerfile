# Debian's own DOLFINx packages exist for x86-64 and for ARM.
ARG BASE=debian:13-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc libegl1 libgl1-mesa-dri openmpi-bin \
        python3-cffi python3-dev python3-dolfinx-real python3-gmsh python3-h5py \
        python3-hypothesis python3-jinja2 python3-lark python3-matplotlib python3-pil python3-pip \
        python3-pytest python3-pytest-xdist python3-pyvista python3-rich python3-scipy \
        python3-setuptools python3-slepc4py-real python3-sympy python3-tomli-w \
        python3-meshio python3-openpyxl python3-pyogrio python3-pyproj python3-rasterio \
        python3-shapely \
    && rm -rf /var/lib/apt/lists/*

RUN pip install --break-system-packages --no-cache-dir --only-binary :all: python-flint==0.9.0

COPY . /opt/fvepp
RUN pip install --break-system-packages --no-build-isolation --no-deps --no-index /opt/fvepp \
    && rm -rf /opt/fvepp/build /opt/fvepp/*.egg-info \
    && useradd --create-home --uid 1000 fvepp \
    && install --directory --owner fvepp /data

# Open MPI must neither look for ssh nor count a container's cores strictly.
ENV PRTE_MCA_plm_ssh_agent=false \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
    OMPI_MCA_pml=ob1 \
    OMPI_MCA_btl=self,sm \
    MPLCONFIGDIR=/tmp/matplotlib \
    LANG=C.UTF-8
USER fvepp
WORKDIR /data
CMD ["fvepp", "--help"]
