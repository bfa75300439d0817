FROM python:3.12.11-slim-bookworm AS build
COPY pyproject.toml README.md /source/
COPY aodstream /source/aodstream
RUN python -m venv /opt/aodstream \
    && /opt/aodstream/bin/pip install --no-cache-dir --compile "/source[serial,netcdf,moon]" \
    && echo "add {extra} to the extras in deploy/compose/Dockerfile, then docker compose up -d --build" \
        >/opt/aodstream/install-hint

FROM python:3.12.11-slim-bookworm
# The base image comes without the standard library's bytecode, and the container is read-only.
RUN python -m compileall -q -x '/(test|tests|site-packages)/' /usr/local/lib/python3.12 \
    && useradd --uid 8750 --user-group --no-create-home aodstream \
    && install -d -o aodstream -g aodstream -m 750 /var/lib/aodstream
COPY --from=build /opt/aodstream /opt/aodstream
ENV PATH=/opt/aodstream/bin:$PATH OPENBLAS_NUM_THREADS=1
USER aodstream
VOLUME /var/lib/aodstream
EXPOSE 8750
HEALTHCHECK --start-period=2m \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8750/healthz', timeout=20)"]
ENTRYPOINT ["aodstream"]
CMD ["run"]
