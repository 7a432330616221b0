# Any image with Python 3.11 or newer and pip will do.
ARG RELAYCELL_BASE=python:3.11-slim
FROM $RELAYCELL_BASE
ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 PIP_NO_CACHE_DIR=1 PIP_ROOT_USER_ACTION=ignore
WORKDIR /cell

# It gives up root, for the owner of the files that are mounted or else for nobody.
ENTRYPOINT ["python3", "-I", "-m", "relaycell.commands.container"]
CMD ["relaycell", "run"]

# The dependencies have a layer of their own, which a change of the source leaves alone.
COPY pyproject.toml /src/
RUN python3 -c "import tomllib; p = tomllib.load(open('/src/pyproject.toml', 'rb')); \
print(*p['build-system']['requires'], *p['project']['dependencies'], sep='\n')" > /src/needs.txt \
    && python3 -m pip install -r /src/needs.txt && chmod 1777 /cell

COPY . /src/
RUN python3 -m pip install --no-deps --no-build-isolation /src

# Or every container of a scheduled run would compile them. Numba reads only where it may write.
ENV NUMBA_CACHE_DIR=/var/cache/kernels
RUN python3 -m relaycell.commands.kernels && chmod -R a+rwX $NUMBA_CACHE_DIR
