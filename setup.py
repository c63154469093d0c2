"""Package metadata and the kernel build. colcon needs the metadata here, not in pyproject.toml."""

import gc
import multiprocessing
import os
from pathlib import Path
from xml.etree import ElementTree as ET

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

PACKAGE = "loopy_sam_ros"
CHECKED = os.environ.get("LOOPY_SAM_CHECKED") == "1"
MANIFEST = ET.parse("package.xml").getroot()

NODE_REQUIRES = ["numpy>=1.21", "scipy>=1.8", "PyYAML>=5.4", "geographiclib>=1.52"]
TOOL_REQUIRES = ["rosbags>=0.10.11", "matplotlib>=3.5", "tqdm>=4.57"]
LAZ_REQUIRES = ["laspy[lazrs]>=2.4"]
DEVELOPMENT_REQUIRES = [
    "colcon-bash",
    "colcon-core",
    "colcon-ros",
    "cython-lint",
    "evo",
    "gtsam",
    "import-linter",
    *LAZ_REQUIRES,
    "mypy",
    "pytest",
    "pytest-xdist",
    "ruff",
    "types-PyYAML",
    "types-tqdm",
]
# On a robot the dependencies come from rosdep. Naming any here would let pkg_resources refuse to
# start the node over a library that only the command line uses.
UNDER_COLCON = "COLCON" in os.environ

OPTIONS = ["-O3", "-fno-math-errno", "-g0"]
MACROS = [
    ("CYTHON_CLINE_IN_TRACEBACK", "0"),  # tracebacks still give the line of the .pyx
    # Shortcuts for calls into Python, which are much code to compile and in no inner loop.
    ("CYTHON_UNPACK_METHODS", "0"),
    ("CYTHON_USE_PYLONG_INTERNALS", "0"),
    ("CYTHON_FAST_THREAD_STATE", "0"),
]
if CHECKED:
    MACROS.append(("_GLIBCXX_ASSERTIONS", "1"))
# Every kernel starts with this. Its headers are parsed once for all of them.
PRELUDE = """\
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <deque>
#include <ios>
#include <new>
#include <stdexcept>
#include <string>
#include <typeinfo>
#include <utility>
#include <vector>

// Cython puts this on code that runs once, at import, and is not worth optimizing.
#ifdef __clang__
#define CYTHON_SMALL_CODE __attribute__((cold, optnone))
#else
#define CYTHON_SMALL_CODE __attribute__((cold, optimize("O0")))
#endif
"""
PRECOMPILE_FROM = 4  # kernels to compile; for fewer, precompiling costs more than it saves


def files(directory: str, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path(directory).rglob(pattern))


def kernel(source: str) -> Extension:
    return Extension(
        source.removesuffix(".pyx").replace("/", "."),
        [source],
        language="c++",
        extra_compile_args=OPTIONS,
        define_macros=MACROS,
    )


class BuildKernels(build_ext):
    """Runs Cython only when building, since colcon also runs this file just to read it."""

    def run(self) -> None:
        if self.inplace:
            # pip's editable install would otherwise compile in a directory that it throws away.
            self.build_temp, self.build_lib = "build/inplace/temp", "build/inplace/lib"
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)
        # Cython's syntax trees are many objects that stay alive. At its usual pace the collector
        # spends a third of Cython's time going over them.
        thresholds = gc.get_threshold()
        gc.set_threshold(500_000)
        try:
            self._generate_sources(Path(self.build_temp) / "cython")
        finally:
            gc.set_threshold(*thresholds)
        super().run()

    def build_extensions(self) -> None:
        header = Path(self.build_temp, "prelude.h")
        precompiled = header.with_suffix(".h.gch")  # GCC and Clang both look for this name
        header.write_text(PRELUDE)
        # It is large, and Clang fails on one that is out of date, so it never outlives a build.
        precompiled.unlink(missing_ok=True)
        try:
            if sum(map(self._is_stale, self.extensions)) >= PRECOMPILE_FROM:
                self._precompile(header, precompiled)
            for extension in self.extensions:
                extension.extra_compile_args = [*OPTIONS, "-include", str(header)]
            super().build_extensions()
        finally:
            precompiled.unlink(missing_ok=True)

    def _is_stale(self, extension: Extension) -> bool:
        library = Path(self.get_ext_fullpath(extension.name))
        if self.force or not library.exists():
            return True
        return Path(extension.sources[0]).stat().st_mtime > library.stat().st_mtime

    def _precompile(self, header: Path, precompiled: Path) -> None:
        """If the compiler cannot make the file or read it back, the plain header serves."""

        def compile_text(name: str, text: str, *options: str) -> Path:
            source = header.with_name(name)
            source.write_text(text)
            (output,) = self.compiler.compile(
                [str(source)],
                output_dir=self.build_temp,
                macros=MACROS,
                debug=self.debug,
                extra_preargs=list(options),
                extra_postargs=OPTIONS,
            )
            return Path(output)

        try:
            compile_text("prelude.cpp", PRELUDE, "-x", "c++-header").replace(precompiled)
            compile_text("probe.cpp", "", "-include", str(header))
        except (CompileError, OSError):
            self.warn("no precompiled header, so the build will take longer")
            precompiled.unlink(missing_ok=True)

    def _generate_sources(self, directory: Path) -> None:
        import Cython
        from Cython.Build import cythonize
        from Cython.Compiler import Errors

        directives = {
            "language_level": 3,
            "cdivision": True,
            "wraparound": False,
            "boundscheck": CHECKED,
            "initializedcheck": False,
            # Each would add support code to every kernel: for introspection, and for pickling.
            "binding": False,
            "auto_pickle": False,
        }
        if int(Cython.__version__.split(".")[0]) >= 3:
            # Humble's Cython lacks `noexcept`, and newer ones warn of each function without it.
            directives["legacy_implicit_noexcept"] = True
            Errors.LEVEL = 3
        # Cython follows .pyx and .pxd files, but does not notice a change of options.
        options = repr((Cython.__version__, directives, OPTIONS, MACROS, PRELUDE))
        stamp = directory / "options.txt"
        changed = not stamp.is_file() or stamp.read_text() != options
        generated = cythonize(
            self.extensions,
            build_dir=str(directory),
            compiler_directives=directives,
            include_path=["."],
            force=changed,
            # Other ways to start a process would run this file again.
            nthreads=self.parallel if multiprocessing.get_start_method() == "fork" else 0,
        )
        by_name = {each.name: each for each in generated}
        for extension in self.extensions:
            made = by_name[extension.name]
            extension.sources, extension.depends = made.sources, made.depends
        directory.mkdir(parents=True, exist_ok=True)
        stamp.write_text(options)


setup(
    name=PACKAGE,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["py.typed", "*.pyi"]},
    ext_modules=[kernel(source) for source in files(PACKAGE, "*.pyx")],
    cmdclass={"build_ext": BuildKernels},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", files("launch", "*.launch.py")),
        (f"share/{PACKAGE}/config", files("config", "*.yaml")),
        (f"share/{PACKAGE}/rviz", files("rviz", "*.rviz")),
    ],
    install_requires=[] if UNDER_COLCON else NODE_REQUIRES + TOOL_REQUIRES,
    extras_require={"test": ["pytest"], "laz": LAZ_REQUIRES, "dev": DEVELOPMENT_REQUIRES},
    entry_points={
        "console_scripts": [
            f"loopy-sam = {PACKAGE}.cli.main:main",
            f"loopy_sam_node = {PACKAGE}.ros.main:main",
        ]
    },
    zip_safe=False,
)
