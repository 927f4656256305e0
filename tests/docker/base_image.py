"""A stand-in for the standard Python image, made from this machine so that none is pulled."""

import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from io import BytesIO
from pathlib import Path

TOOLS = ("bash", "sh", "env", "install", "hostname", "uname", "cat")
NEW_FILES = {"etc/passwd": "root:x:0:0::/root:/bin/sh\n", "etc/group": "root:x:0:\n"}
NOT_NEEDED = re.compile(
    r".*/(site-packages/(_?netfilter|__editable__|_editable|mypy|ruff|hypothesis|grimp|mpmath|pymanopt|setuptools)[^/]*"
    r"|ray/(rllib|data|serve|train|tune|llm|air|jars|cpp|dashboard/client)"
    r"|python/lib/[^/]*/(site-packages|test|idlelib|config-[^/]*)|tests|[^/]*\.(pyi|opt-.\.pyc))"
)
"""Some storage drivers copy the whole image at each step of a build."""


def build_base_image(tag):
    """It holds this Python with its libraries, so the Dockerfile finds them installed."""
    python, standard = Path(sys.executable).resolve(), Path(sysconfig.get_path("stdlib"))
    packages = Path(sysconfig.get_path("purelib"))
    programs = [python, *map(shutil.which, TOOLS), *standard.glob("lib-dynload/*.so")]
    programs += [*packages.glob("ray/*.so"), *packages.glob("llvmlite/binding/*.so")]
    programs += [*packages.glob("numpy/_core/*.so"), *packages.glob("psutil/*.so")]
    linked = subprocess.run(["ldd", *programs], capture_output=True, text=True).stdout
    libraries = set(re.findall(r"\s(/\S+) \(0x", linked))
    settings = "PATH=/usr/local/bin:/opt/env/bin:/bin PIP_NO_INDEX=1 PIP_NO_BUILD_ISOLATION=0"
    importer = ["docker", "import", "--change", f"ENV {settings}", "-", tag]

    def needed(entry):
        return None if NOT_NEEDED.fullmatch(entry.name) else entry

    site = f"opt/env/lib/{standard.name}/site-packages"
    with (
        subprocess.Popen(importer, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as docker,
        tarfile.open(fileobj=docker.stdin, mode="w|", dereference=True) as tar,
    ):

        def add_text(name, text, mode=0o644):
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(text), mode
            tar.addfile(entry, BytesIO(text.encode()))

        for folder, mode in (("tmp", 0o1777), ("home", 0o755), ("usr/local/bin", 0o755)):
            entry = tarfile.TarInfo(folder)
            entry.type, entry.mode = tarfile.DIRTYPE, mode
            tar.addfile(entry)
        for name, text in NEW_FILES.items():
            add_text(name, text)
        for library in libraries:
            if not library.startswith(str(packages)):
                tar.add(library, library if "/ld-" in library else f"lib/{Path(library).name}")
        for tool in TOOLS:
            tar.add(shutil.which(tool), f"bin/{tool}")
        tar.add(shutil.which("env"), "usr/bin/env")
        tar.add(python, "opt/python/bin/python3")
        tar.add(standard, f"opt/python/lib/{standard.name}", filter=needed)
        tar.add(python, "opt/env/bin/python3")
        add_text("opt/env/pyvenv.cfg", "home = /opt/python/bin\n")
        add_text(
            "opt/env/bin/ray",
            "#!/opt/env/bin/python3\nfrom ray.scripts.scripts import main\nmain()\n",
            0o755,
        )
        tar.add(packages, site, filter=needed)
    assert docker.returncode == 0
