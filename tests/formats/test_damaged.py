import gzip
import shutil
import struct
import subprocess
import zlib

import pytest

from gpu_epistasis import InputError
from tests.formats import damage
from tests.support import PROGRAM, needs


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    damage.make_files(folder)
    return folder


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "files")


@pytest.mark.parametrize("name", damage.TARGETS)
def test_random_damage_is_read_or_refused(name, folder):
    assert len(damage.read(folder, name)[1]) >= 3
    assert damage.fuzz(folder, name, range(80)) > 0


@pytest.mark.parametrize(
    "name",
    ["d.bed", "d.pgen", "z.pvar.zst", "d.vcf.gz", "d.bcf", "d.bgen", "c.gz", "d.vcf", "d.gen"],
)
def test_a_file_cut_anywhere_is_refused(name, folder):
    data = (folder / name).read_bytes()
    for length in range(0, len(data) - 1, max(1, len(data) // 60)):
        # Plain text cut between lines is a sound, shorter file.
        if name in ("d.vcf", "d.gen") and b"\n" in data[max(length - 1, 0) : length + 1]:
            continue
        (folder / name).write_bytes(data[:length])
        with pytest.raises(InputError):
            damage.read(folder, name)


@pytest.mark.parametrize(
    ("name", "offset"), [("d.pgen", 3), ("d.pgen", 7), ("d.bgen", 4), ("d.bgen", 8), ("d.bgen", 12)]
)
def test_a_header_that_claims_billions_is_refused(name, offset, folder):
    data = bytearray((folder / name).read_bytes())
    struct.pack_into("<I", data, offset, 4_000_000_000)
    (folder / name).write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        damage.read(folder, name)


@pytest.mark.parametrize(
    ("flag", "start"), [("--pheno", ""), ("--gen", ""), ("--vcf", "d.vcf"), ("--extract", "")]
)
def test_a_line_of_a_gigabyte_is_refused_in_little_memory(flag, start, folder):
    first = (folder / start).read_bytes() if start else b""
    (folder / "long.gz").write_bytes(gzip.compress(first) + gzip.compress(b"1 " * 2**22, 1) * 128)
    others = {"--gen": ["--sample", "d.sample"], "--vcf": []}.get(flag, ["--bfile", "d"])
    others += ["--pheno", "y"] * (flag != "--pheno")
    command = [
        needs("time"),
        "-q",
        "-f",
        "%M",
        "-o",
        "peak",
        *PROGRAM,
        "scan",
        flag,
        "long.gz",
        *others,
        "--out",
        "o",
    ]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 2 and "longer than" in done.stderr, done.stderr
    assert 1024 * int((folder / "peak").read_text()) < 400e6


def test_a_table_that_unpacks_without_end_is_refused(folder):
    packer = zlib.compressobj(9, wbits=31)
    (folder / "c.gz").write_bytes(
        packer.compress(b"FID IID x\n" + (b"a" * 5000 + b" b 1\n") * 12_000) + packer.flush()
    )
    with pytest.raises(InputError, match="unpacks to over"):
        damage.read(folder, "c.gz")
