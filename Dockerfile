# Any Debian-like image with Python 3.11 or later and pip will do.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# The libraries get a layer of their own, so that a change to the code rebuilds in seconds.
WORKDIR /src
COPY pyproject.toml constraints.txt ./
RUN python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
    && python3 -m pip install --no-cache-dir -c constraints.txt -r requirements.txt
COPY . .
RUN python3 -m pip install --no-cache-dir --no-deps . && install docker/ray-node /usr/local/bin/

# These should be the host user's, who then owns the results.
ARG USER_ID=1000
ARG GROUP_ID=1000
RUN groupadd --non-unique --gid ${GROUP_ID} netfilter \
    && useradd --non-unique --create-home --uid ${USER_ID} --gid ${GROUP_ID} netfilter \
    && install -d -m 700 -o netfilter /token /kernels
USER netfilter
WORKDIR /home/netfilter

# Without this file in its home folder, a Ray head asks cloud metadata services where it runs.
RUN echo '{}' > ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled \
    RAY_AUTH_MODE=token \
    RAY_AUTH_TOKEN_PATH=/token/ray \
    NETFILTER_CACHE_DIR=/kernels

HEALTHCHECK --interval=2s --timeout=2s --start-period=120s CMD ["ray-node", "check"]
CMD ["netfilter", "--help"]
