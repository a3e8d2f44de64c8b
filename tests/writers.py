"""A table as people, spreadsheets and other programs save it."""

import gzip
import zipfile

import pandas as pd
import pyreadstat
import rdata


def text(encoding="utf-8", edit=str, **options):
    def write(table, path):
        path.write_bytes(edit(table.to_csv(index=False, **options)).encode(encoding))

    return write


def spreadsheet(table, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Registry export"]}).to_excel(book, sheet_name="Read me")
        table.to_excel(book, sheet_name="Visits", index=False, startrow=3, startcol=1)


def zipped_on_a_mac(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("export")
        archive.writestr("export/visits.csv", table.to_csv(index=False))
        archive.writestr("__MACOSX/export/._visits.csv", bytes(8))


def for_r(table):
    """rdata cannot write the text type of pandas."""
    texts = table.select_dtypes("str").astype(object)
    return table.assign(**texts.where(texts.notna(), None))


WRITERS = {
    "plain.csv": text(),
    "marked.csv": text("utf-8-sig"),
    "wide.txt": text("utf-16", sep="\t", lineterminator="\r\n"),
    "unmarked.txt": text("utf-16-le", sep="\t"),
    "german.csv": text("cp1252", lambda own: "Übersicht;;\n\n" + own, sep=";", decimal=","),
    "quoted commas.csv": text(decimal=","),
    "old mac.tsv": text(sep="\t", lineterminator="\r"),
    "aligned.dat": lambda table, path: path.write_text(
        table.to_string(index=False, na_rep="NA", float_format=repr)
        .replace("np.float64(", "")
        .replace(")", "")
    ),
    "from R.txt": lambda table, path: table.to_csv(path, sep=" ", na_rep="NA", index_label=False),
    "hinted.csv": text(edit=lambda own: "sep=|\n" + own, sep="|"),
    "spaced.csv": text(edit=lambda own: own.replace(",", " , ")),
    "gappy.csv": text(edit=lambda own: "," + own.replace("\n", ",,\n,,,\n\n,")),
    "capitals.csv": text(edit=str.swapcase),
    "footnote.csv": text(edit=lambda own: own + "\nSource: the registry\n"),
    "dots.csv": text(na_rep="."),
    "packed.csv.gz": lambda table, path: path.write_bytes(gzip.compress(table.to_csv().encode())),
    "packed.csv.bz2": lambda table, path: table.to_csv(path, index=False),
    "packed.csv.xz": lambda table, path: table.to_csv(path, index=False),
    "export.zip": zipped_on_a_mac,
    "book.xlsx": spreadsheet,
    "table.parquet": lambda table, path: table.to_parquet(path),
    "stata.dta": lambda table, path: table.to_stata(path, write_index=False),
    "spss.sav": pyreadstat.write_sav,
    "sas.xpt": pyreadstat.write_xport,
    "r.rds": lambda table, path: rdata.write_rds(path, for_r(table)),
    "r.RData": lambda table, path: rdata.write_rda(path, {"visits": for_r(table), "n": 3}),
}
