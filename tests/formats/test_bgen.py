"""Our BGEN decoder, against the bgen package and against files written from the specification."""

import sqlite3
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest
from bgen import BgenReader, BgenWriter

from gpu_epistasis import InputError
from gpu_epistasis.cohort.cohort import load_genotypes
from gpu_epistasis.cohort.options import GenotypeOptions
from gpu_epistasis.formats.genotypes import bgen
from tests.engine.foreign import SANITIZERS
from tests.formats.damage import damaged
from tests.support import ROOT, built, needs_compiler

SAMPLES = 37
IDS = [f"s{number}" for number in range(SAMPLES)]


def read(path, ref_first=False, samples=None):
    source = bgen.Bgen(path, None, ref_first)
    samples = np.arange(len(source.samples)) if samples is None else samples
    return source.read_dosages(np.arange(len(source.variants)), samples)


def random_block(rng, bits, phased, ploidies, missing=0.1):
    """A variant in layout 2, and its dosages of the first allele."""
    one = 2**bits - 1
    values = []
    dosages = []
    flags = []
    for ploidy in rng.choice(ploidies, SAMPLES).tolist():
        first = int(rng.integers(one + 1))
        following = int(rng.integers(one + 1 if phased else one - first + 1))
        absent = rng.random() < missing
        values += ([0, 0] if absent else [first, following])[:ploidy]
        flags.append(ploidy + 128 * absent)
        count = 2 * first
        if ploidy == 2:
            count = first + following if phased else 2 * first + following
        dosages.append(np.nan if absent or not ploidy else count / one)
    stream = sum(value << bits * place for place, value in enumerate(values))
    header = struct.pack("<IHBB", SAMPLES, 2, min(ploidies), max(ploidies))
    packed = stream.to_bytes(-(-bits * len(values) // 8), "little")
    return header + bytes([*flags, phased, bits]) + packed, dosages


def text(value, code="<H"):
    return struct.pack(code, len(value)) + value.encode()


def write(path, blocks, compression=1, layout=2, chromosome="1"):
    free = b"notes of the writer"
    ids = b"".join(map(text, IDS))
    flags = compression | layout << 2 | 1 << 31
    data = struct.pack("<III4s", 20 + len(free), len(blocks), SAMPLES, b"bgen") + free
    data += struct.pack("<III", flags, 8 + len(ids), SAMPLES) + ids
    data = struct.pack("<I", len(data)) + data
    for number, block in enumerate(blocks):
        stored = block
        if compression:
            stored = zlib.compress(block) if compression == 1 else pa.compress(block, "zstd", True)
        if layout == 1:
            data += struct.pack("<I", SAMPLES)
        data += text("") + text(f"v{number}") + text(chromosome) + struct.pack("<I", number + 1)
        if layout == 2:
            data += struct.pack("<H", 2)
        data += text("A", "<I") + text("G", "<I")
        if layout == 2 and compression:
            data += struct.pack("<II", len(stored) + 4, len(block))
        elif layout == 2 or compression:
            data += struct.pack("<I", len(stored))
        data += stored
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("compression", [0, 1, 2])
@pytest.mark.parametrize("ploidies", [[2], [1], [0, 1, 2]])
@pytest.mark.parametrize("phased", [False, True])
def test_every_width_phase_and_ploidy(tmp_path, compression, ploidies, phased):
    rng = np.random.default_rng(1)
    blocks, expected = zip(
        *(random_block(rng, bits, phased, ploidies) for bits in range(1, 33)), strict=True
    )
    path = write(tmp_path / "d.bgen", blocks, compression)
    expected = np.array(expected)
    np.testing.assert_array_equal(read(path), expected.astype(np.float32))
    np.testing.assert_allclose(read(path, ref_first=True), 2 - expected, rtol=1e-7, atol=1e-15)
    some = np.array([0, 5, 36])
    np.testing.assert_array_equal(read(path, samples=some), expected[:, some].astype(np.float32))


@pytest.mark.parametrize(
    ("layout", "compression", "bits"),
    [(1, None, 16), (1, "zlib", 16), (2, "zlib", 8), (2, "zstd", 16), (2, None, 11)],
)
def test_the_bgen_package_reads_the_same(tmp_path, layout, compression, bits):
    rng = np.random.default_rng(2)
    path = tmp_path / "d.bgen"
    with BgenWriter(path, SAMPLES, IDS, compression=compression, layout=layout) as writer:
        for number in range(20):
            shares = rng.dirichlet([0.3] * 3, SAMPLES)
            shares[rng.random(SAMPLES) < 0.1] = np.nan
            writer.add_variant("", f"v{number}", "1", 5, ["A", "C"], shares, bit_depth=bits)
    with BgenReader(path) as reader:
        shares = np.array([variant.probabilities for variant in reader])
    expected = (shares[..., 1] + 2 * shares[..., 0]) / shares.sum(axis=2)
    np.testing.assert_allclose(read(path), expected, atol=3e-7)


def test_zlib_serves_without_the_deflate_package(tmp_path, monkeypatch):
    block, expected = random_block(np.random.default_rng(3), 8, False, [2])
    path = write(tmp_path / "d.bgen", [block], chromosome="NA")
    monkeypatch.setitem(sys.modules, "deflate", None)
    np.testing.assert_array_equal(read(path), np.float32([expected]))
    assert bgen.Bgen(path, None, False).variants.chromosomes.tolist() == ["0"]
    path.write_bytes(path.read_bytes()[:-4] + bytes(4))
    with pytest.raises(InputError, match="variant 1: its data is damaged"):
        read(path)


def test_threads_and_any_order_read_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(bgen, "_DOSAGES_AT_ONCE", 3 * SAMPLES)
    rng = np.random.default_rng(4)
    blocks, expected = zip(*(random_block(rng, 8, False, [2]) for _ in range(200)), strict=True)
    source = bgen.Bgen(write(tmp_path / "d.bgen", blocks), None, False)
    orders = [rng.permutation(200) for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda rows: source.read_dosages(rows, np.arange(SAMPLES)), orders))
    np.testing.assert_array_equal(found, np.float32(expected)[np.array(orders)])


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (0, 36, "counts of samples"),
        (4, 3, "counts of samples"),
        (8, 1, "outside the stated range"),
        (SAMPLES + 9, 0, "or bits"),
        (SAMPLES + 9, 7, "size does not fit"),
        (-1, 255, "sum to more than 1"),
    ],
)
def test_a_faulty_variant_is_named(tmp_path, place, value, message):
    block, _ = random_block(np.random.default_rng(5), 8, False, [2], missing=0)
    faulty = bytearray(block)
    faulty[place] = value
    with pytest.raises(InputError, match=f"variant 2: .*{message}"):
        read(write(tmp_path / "d.bgen", [block, bytes(faulty)]))


@pytest.mark.slow
def test_damaged_variants_under_the_sanitizers():
    sources = [ROOT / "tests/formats/bgen_driver.cpp", ROOT / "kernels/host/bgen.cpp"]
    compiler = needs_compiler("g++", *SANITIZERS)
    driver = built(compiler, "-std=c++17", "-O1", *SANITIZERS, f"-I{ROOT / 'kernels'}", *sources)
    rng = np.random.default_rng(6)
    sound = [(1, rng.integers(10_000, size=3 * SAMPLES).astype("<u2").tobytes())]
    for bits in (1, 8, 13, 16, 32):
        for ploidies in ([2], [0, 1, 2]):
            sound += [(2, random_block(rng, bits, phased, ploidies)[0]) for phased in (0, 1)]
    cases = [(layout, damaged(block, rng)) for layout, block in sound for _ in range(500)]
    requests = [struct.pack("<3q", layout, SAMPLES, len(data)) + data for layout, data in cases]
    done = subprocess.run([driver], input=b"".join(requests), capture_output=True)
    assert done.returncode == 0, done.stderr[-2000:]
    replies = np.frombuffer(done.stdout, np.float32).reshape(len(cases), 1 + SAMPLES)
    assert set(replies[:, 0]) >= {0, 1, 2, 3, 5}
    assert not (np.abs(replies[replies[:, 0] == 0, 1:] - 1) > 1).any()


@pytest.fixture
def indexed(tmp_path):
    """The bgen package writes the index. One site has three alleles, and one has no rsid."""
    rng = np.random.default_rng(7)
    with BgenWriter(tmp_path / "d.bgen", SAMPLES, IDS) as writer:
        for number in range(200):
            alleles = ["A", "C", "T"] if number == 7 else ["A", "C"]
            shares = rng.dirichlet([1] * (3 * len(alleles) - 3), SAMPLES)
            rsid = "." if number == 101 else f"rs{number}"
            writer.add_variant(
                f"own{number}", rsid, str(1 + number // 100), 900 - number, alleles, shares
            )
    return tmp_path / "d.bgen"


def second_chromosome(path):
    genotypes = load_genotypes(GenotypeOptions(bgen=path, chr="2", maf=0), 1)
    return genotypes.variants.ids.tolist(), genotypes.dosages(slice(None)).tolist()


def edit_index(path, statement):
    with closing(sqlite3.connect(f"{path}.bgi")) as database, database:
        database.execute(statement)


def test_an_index_spares_the_walk_through_the_file(indexed, monkeypatch):
    with monkeypatch.context() as patched:
        patched.delattr(bgen.Bgen, "_walk")
        found = second_chromosome(indexed)
    indexed.with_suffix(".bgen.bgi").unlink()
    assert found == second_chromosome(indexed)
    assert found[0][:3] == ["rs100", "own101", "rs102"]


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM Variant WHERE rsid = 'rs150'",
        "DELETE FROM Variant WHERE rsid = 'rs199'",
        "UPDATE Variant SET position = position + 1",
        "UPDATE Variant SET position = 'far' WHERE rsid = 'rs150'",
        "DROP TABLE Variant",
    ],
)
def test_an_unusable_index_is_passed_over(indexed, statement, caplog):
    expected = second_chromosome(indexed)
    edit_index(indexed, statement)
    assert second_chromosome(indexed) == expected
    assert "d.bgen.bgi is not used" in caplog.text


def test_one_wrong_row_of_an_index_is_never_believed(indexed):
    edit_index(indexed, "UPDATE Variant SET allele1 = 'G' WHERE rsid = 'rs150'")
    with pytest.raises(InputError, match="does not match variant 151"):
        second_chromosome(indexed)
