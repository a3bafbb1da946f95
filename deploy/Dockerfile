# From the top of a checkout: docker build -f deploy/Dockerfile -t mcfish .
# A client that sends functions of its own, and not --plugin files, needs the image's Python:
# choose it with --build-arg PYTHON=3.11
ARG PYTHON=3.12
FROM python:${PYTHON}-slim
COPY pyproject.toml README.md LICENSE /src/
COPY mcfish /src/mcfish
COPY configs /src/configs
RUN pip install --no-cache-dir '/src[s3,netcdf]' && rm -r /src \
    && useradd --uid 1000 --create-home mcfish \
    && install -d -o mcfish /data
USER 1000
WORKDIR /data
# Any user can write the cache there.
ENV NUMBA_CACHE_DIR=/tmp/numba
CMD ["mcfish", "--help"]
