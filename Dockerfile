FROM python:3.11-slim
ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
WORKDIR /src
COPY pyproject.toml README.md ./
COPY cellcore cellcore
COPY enb enb
COPY relay_node relay_node
COPY relaycell relaycell
COPY ue_agent ue_agent
COPY x2bus x2bus
RUN pip install --no-cache-dir .
WORKDIR /cell
CMD ["relaycell", "run"]
