FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY service service
# For `seqgap sync`, add the warehouse's driver: --build-arg EXTRAS=postgres,trino
ARG EXTRAS=postgres
RUN python -m venv --without-pip /opt/seqgap \
    && pip --python /opt/seqgap/bin/python install ".[$EXTRAS]"

FROM python:3.11-slim
COPY --from=build /opt/seqgap /opt/seqgap
RUN install -d -m 700 -o 10001 -g 10001 /data
ENV PATH=/opt/seqgap/bin:$PATH \
    SEQGAP_HOST=0.0.0.0 \
    SEQGAP_PORT=8000 \
    SEQGAP_DATABASE=/data/seqgap.db
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['SEQGAP_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["seqgap"]
CMD ["serve"]
