"""libringkv-ring as installed: the manual's example builds each way and prints what it says."""

import os
import re
import subprocess

import pytest

PROJECT = """
cmake_minimum_required(VERSION 3.21)
project(example CXX)
find_package(ringkv REQUIRED)
foreach(library ring ring-static)
    add_executable(${library} example.cc)
    target_link_libraries(${library} ringkv::${library})
endforeach()
"""


def run(*command, **options):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=100,
                          **options).stdout


@pytest.fixture(scope="module")
def prefix(build_dir, tmp_path_factory):
    if "RINGKV_SANITIZE:BOOL=ON" in (build_dir / "CMakeCache.txt").read_text():
        pytest.skip("a sanitized library needs a sanitized program")
    folder = tmp_path_factory.mktemp("prefix")
    run("cmake", "--install", build_dir, "--prefix", folder)
    return folder


@pytest.fixture(scope="module")
def libdir(prefix):
    return next(prefix.rglob("libringkv-ring.a")).parent


@pytest.fixture(scope="module")
def manual(source_dir):
    text = (source_dir / "docs/ring-library.md").read_text()
    return dict(re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


@pytest.mark.parametrize("static", [[], ["--static"]], ids=["shared", "static"])
def test_c_with_pkg_config(libdir, manual, tmp_path, static):
    flags = run("pkg-config", "--cflags", "--libs", *static, "ringkv-ring",
                env={**os.environ, "PKG_CONFIG_PATH": str(libdir / "pkgconfig")}).split()
    run("cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-x", "c", "-", *static,
        *flags, "-o", tmp_path / "example", input=manual["c"])
    found = {} if static else {"LD_LIBRARY_PATH": str(libdir)}
    assert run(tmp_path / "example", env=found) == manual["text"]


def test_cxx_with_cmake(prefix, manual, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    (tmp_path / "example.cc").write_text(manual["c"])
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build", f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", tmp_path / "build")
    for program in ("ring", "ring-static"):
        assert run(tmp_path / "build" / program) == manual["text"]


@pytest.mark.parametrize("file, table", [("libringkv-ring.so", "-D"), ("libringkv-ring.a", "-g")])
def test_exports_are_exactly_the_header(prefix, libdir, file, table):
    headers = "".join((prefix / "include" / name).read_text()
                      for name in ("ringkv_ring.h", "ringkv_status.h"))
    declared = re.findall(r"^RINGKV_API .*?(\w+)\(", headers, re.MULTILINE)
    symbols = run("nm", table, "--defined-only", libdir / file)
    assert sorted(re.findall(r"^\w+ \w (\S+)$", symbols, re.MULTILINE)) == sorted(declared)
