"""Telling the format of a file by its content, so that one that is no table is refused by its name."""

import io
import json
import re
import zipfile

from opnep.errors import InputError

SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "an Excel 97–2003 workbook (.xls), or another Office file that is old or has a password",
    rb"\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00..\x10\x00": "an early Excel worksheet (.xls)",
    rb"PAR1[\x00-\x1f]": "a Parquet file",
    rb"ARROW1\x00|FEA1\x00": "an Arrow or Feather file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file (.mat)",
    rb"\x93NUMPY": "a NumPy array (.npy)",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n": "an HDF5 file, or a NetCDF-4 file, which is one",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"GRIB...[\x01\x02]": "a GRIB file",
    rb"SIMPLE  = +T": "a FITS file",
    rb"TDSm.\x00": "a LabVIEW TDMS file",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"RD[AX][23]\n": "an R data file",
    rb"\$FL[23]@": "an SPSS file (.sav)",
    rb"<stata_dta>": "a Stata file (.dta)",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF or GeoTIFF image",
}
"""How the files of each binary format begin."""

COMPRESSED = {
    rb"\x1f\x8b": "a gzip file",
    rb"BZh[1-9]1AY&SY": "a bzip2 file",
    rb"\xfd7zXZ\x00": "an xz file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\x00 ]": "a tar archive",
}

MEMBERS = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document (.docx)",
    "content.xml": "an OpenDocument file, such as a spreadsheet (.ods)",
    "Index/Document.iwa": "an Apple Numbers file",
    "opnep.json": "a result or a checkpoint of opnep, which op.load opens",
}
"""The formats that are ZIP archives, by a file within."""

TEXTS = {
    r"(<\?xml[^>]*>\s*)?<(!doctype html|html|table)": "an HTML page",
    r"(?s)<\?xml.*office:spreadsheet": "an Excel 2003 XML spreadsheet",
    r"<\?xml": "an XML file",
    r"(?s)ply\s+format\s.*element face [1-9]": "a PLY mesh",
    r"solid\b.*\s+facet normal": "an STL mesh",
    r"((#|mtllib |o |g ).*\n|\n)*(v( +\S+){3}\n){3}": "a Wavefront OBJ mesh",
    r"\{\\rtf": "an RTF document",
    r"ID;P.*\n[A-Z]+;": "a SYLK spreadsheet",
    r"%%MatrixMarket": "a Matrix Market file",
    r"ncols\s+\d+\s+nrows\s": "an Esri ASCII grid",
    r"version https://git-lfs": "a Git LFS pointer, which stands in for a file that `git lfs pull` fetches",
}
"""How the files of other text formats begin."""

ZIP = b"PK\x03\x04", b"PK\x05\x06"

HEAD = 4096
"""The bytes or characters at the start of a file that tell its format."""

ADVICE = "save the table as CSV or .xlsx"


def refuse_other_binary(head: bytes, suffix: str) -> None:
    """Refuse a file that begins as one of a binary format that is no ZIP archive."""
    for signatures, advice in (SIGNATURES, ADVICE), (COMPRESSED, "unpack it first"):
        for signature, name in signatures.items():
            if re.match(signature, head, re.DOTALL):
                raise _refusal(name, advice)
    if suffix.lower() == ".mat" and b"\0\0\0" in head:  # Version 4 has no signature.
        raise _refusal("a MATLAB file (.mat)")


def require_workbook(content: bytes, megabytes: int) -> None:
    """Refuse a ZIP archive that is no .xlsx workbook, or that unpacks to more than a limit."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(
            "the file begins as a ZIP archive or an .xlsx workbook, but is cut short or damaged"
        ) from error
    for member, name in MEMBERS.items():
        if member in sizes:
            raise _refusal(name)
    if sizes and all(name.endswith(".npy") for name in sizes):
        raise _refusal("a NumPy archive (.npz)")
    if not any(name.startswith("xl/") for name in sizes):
        raise _refusal("a ZIP archive", "unpack it first")
    if sum(sizes.values()) > megabytes * 10**6:
        raise InputError(f"unpacked, the workbook is larger than the limit of {megabytes} MB; save the table as CSV")


def require_delimited(text: str) -> None:
    """Refuse a text in a format that is no table of delimited cells."""
    text = text.strip()
    for start, name in TEXTS.items():
        if re.match(start, text[:HEAD], re.IGNORECASE):
            raise _refusal(name)
    # In JSON Lines, each line is a document. A table may have one such line as a title.
    if _is_json(text) or (_is_json(text.partition("\n")[0]) and _is_json(text.rpartition("\n")[2])):
        raise _refusal("a JSON file")


def _is_json(text: str) -> bool:
    if text[:1] + text[-1:] not in ("[]", "{}"):
        return False
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _refusal(name: str, advice: str = ADVICE) -> InputError:
    return InputError(f"this is {name}. opnep reads no data from this format; {advice}")
