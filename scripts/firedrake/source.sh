# The route without conda: Debian's compilers, MPI and libraries, and PETSc compiled here. It needs root or sudo.

PETSC_VERSION=3.26.0
PETSC_SHA256=f5230023e6e22ee607802a13c82bc25f3d81e71654ad386a5b9bdff17fed93df

root="$cache/firedrake-$FIREDRAKE_VERSION-petsc-$PETSC_VERSION-$python_tag"
pip=("$root/venv/bin/python" -m pip --disable-pip-version-check)

make_environment() {
  rm -rf "$root/venv"
  make_venv "$root/venv"
  install_build_tools
}

build_petsc() {
  local work="$root/petsc-source"
  rm -rf "$work" "$root/petsc"
  mkdir "$work"
  cd "$work"
  unset PETSC_DIR PETSC_ARCH
  "${pip[@]}" download --no-deps --no-build-isolation --no-binary :all: "petsc==$PETSC_VERSION"
  echo "$PETSC_SHA256  petsc-$PETSC_VERSION.tar.gz" | sha256sum --check
  tar -xzf "petsc-$PETSC_VERSION.tar.gz" --strip-components=1
  # Debian's hypre does not compile against this PETSc, so multigrid is PETSc's own GAMG.
  "$root/venv/bin/python" ./configure --prefix="$root/petsc" \
    --with-c2html=0 --with-debugging=0 --with-fortran-bindings=0 --with-sowing=0 \
    --with-shared-libraries=1 --with-x=0 --with-zlib \
    COPTFLAGS="-O2 -march=native" CXXOPTFLAGS="-O2 -march=native" FOPTFLAGS=-O2 \
    --with-cc=mpicc --with-cxx=mpicxx --with-fc=mpif90 \
    --with-hdf5-include=/usr/include/hdf5/openmpi \
    --with-hdf5-lib="-L/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi -lhdf5_hl -lhdf5" \
    --with-scalapack-lib=-lscalapack-openmpi \
    --with-ptscotch-include=/usr/include/scotch \
    --with-ptscotch-lib="$(printf -- '-l%s ' ptesmumps ptscotch ptscotcherr esmumps scotch scotcherr)" \
    --with-mumps-include=/usr/include \
    --with-mumps-lib="$(printf -- '-l%s_ptscotch ' {d,s,c,z}mumps mumps_common pord)" \
    --with-suitesparse-include=/usr/include/suitesparse \
    --with-suitesparse-lib="$(printf -- '-l%s ' spqr umfpack klu cholmod btf {c,}colamd {c,}amd suitesparseconfig)"
  make MAKE_NP="$(nproc)" all
  make install
  cd "$root"
  rm -rf "$work"
}

build_firedrake() {
  export PATH="$root/venv/bin:$PATH" PETSC_DIR="$root/petsc" HDF5_PKGCONFIG_NAME=hdf5-openmpi
  install_firedrake "$PETSC_VERSION"
}

activation() {
  echo "source $(printf %q "$root/venv/bin/activate")"
  echo "export PETSC_DIR=$(printf %q "$root/petsc")"
}

build() {
  need_packages build-essential gfortran libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-openmpi-dev \
    libmumps-ptscotch-dev libmumps-dev libscalapack-openmpi-dev libptscotch-dev libmetis-dev \
    libsuitesparse-dev libhwloc-dev zlib1g-dev pkg-config ninja-build flex bison git \
    libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1
  "$python" -c 'import os, sysconfig; exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    need_packages python3-dev
  stage make_environment "Making a Python environment"
  stage build_petsc "Building PETSc $PETSC_VERSION, about ten minutes"
  stage build_firedrake "Building Firedrake $FIREDRAKE_VERSION, about ten minutes"
}
