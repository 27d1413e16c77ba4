# Build from the repository's root: docker build -f deploy/Dockerfile -t cotree:local .

FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/cotree \
    && /opt/cotree/bin/pip install --no-cache-dir --constraint /source/constraints.txt \
        "/source[gis,mqtt,notify,opcua,sql]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/cotree /opt/cotree
RUN useradd --uid 10001 --create-home cotree && install -d -o cotree /data /archive
USER 10001
WORKDIR /home/cotree
ENV PATH=/opt/cotree/bin:$PATH \
    COTREE_CACHE=/home/cotree/kernels \
    COTREE_METRICS_HOST=0.0.0.0 \
    COTREE_METRICS_PORT=9464 \
    COTREE_SINK_ROOT=/data

# Compile the kernels now. On another model of processor they are compiled again at first use.
RUN cotree demo --out town \
    && cotree scenarios town/town.inp --sensors town/sensors.csv --hours 1 --count 64 --out warm/runs \
    && cotree monitor town/town.inp --sensors town/sensors.csv --readings town/readings.csv --out warm/live \
    && rm -r warm

EXPOSE 9464
ENTRYPOINT ["cotree"]
CMD ["--help"]
