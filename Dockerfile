# Any image with Python 3.11 or later, pip and bash will do.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

# The libraries get a layer of their own, so that a change to the code rebuilds in seconds.
COPY pyproject.toml constraints.txt /src/
RUN cd /src \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
    && python3 -m pip install --no-cache-dir -c constraints.txt -r requirements.txt

# These folders suit any user id, so that the results can belong to the host's user.
COPY . /src/
RUN python3 -m pip install --no-cache-dir --no-deps /src \
    && install /src/docker/ray-node /usr/local/bin/ \
    && install -d -m 1777 /home/netfilter /token /kernels
USER 1000:1000
