# From the project's root: docker build -f docker/Dockerfile -t hierra-sim .
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
COPY pyproject.toml README.md /src/
COPY conf /src/conf
COPY hierra_sim /src/hierra_sim
# pip also compiles the bytecode, which the user could not write later.
RUN python3 -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir /src

FROM ${BASE}
COPY --from=build /opt/venv /opt/venv
COPY --chmod=755 docker/scheduler.sh /usr/local/bin/hierra-scheduler
# Open to any user, since --user and Apptainer bring their own.
RUN useradd --no-create-home --home-dir /work --uid 1000 hierra && install -d -m 1777 /work /tls
# With the home in /work, compiled kernels outlast the container.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/work \
    PYTHONNOUSERSITE=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 1000:1000
WORKDIR /work
ENTRYPOINT ["hierra-sim"]
CMD ["run"]
