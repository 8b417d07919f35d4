# Build from the repository's root: docker build -f deploy/docker/Dockerfile .
FROM python:3.11-slim
COPY . /source
RUN pip install --no-cache-dir "/source[postgres]" \
    && useradd --create-home sisifo \
    && install -d -o sisifo /data
USER sisifo
WORKDIR /data
ENV NUMBA_CACHE_DIR=/home/sisifo/numba
# Compiled now, so that a new worker is quick from its first task.
RUN sisifo-calc --set t=9 --set nodos=5000 --set k=5 --set nu=0 --set d=0 --set phi=0 \
    --set L_phi=0 --set I_phi=1 --set beta=0.1 --set om=5 --set ro=7 \
    && rm problema.sol watchdog.txt
EXPOSE 7000
CMD ["sisifo-server"]
