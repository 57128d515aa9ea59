"""Readers of JSON, MATLAB, WAV, netCDF, HDF5, Parquet and npy files."""

import segflow

# JSON may have a byte order mark, comments, and in UTF-16 a zero beside each letter. A bracket
# alone is not enough, since "[Settings]" and "[12:00:01]" open text files.
_GAP = rb"[\s\0]*"
_NUMBER = rb"[-\d][-+.\deE\0]*|null|NaN"
_LIST = rb'(?:\[%b)+(?:["{\[\]]|(?:%b)%b(?:,|\]%b[,\]]))' % (_GAP, _NUMBER, _GAP, _GAP)
_OPENING = rb"(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?%b(?:(?://|#|```)[^\n]*\n\s*)*" % _GAP
_JSON = rb'%b(?:\{%b["}]|%b)' % (_OPENING, _GAP, _LIST)
# Version 4 has no mark. It opens with a variable's type, shape, complexity and name.
_MAT_4 = rb"[\0-\x34]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]"
_MAT_4_BIG_ENDIAN = rb"\0\0[\3\4].{9}\0\0\0[\0\1]\0\0\0[\2-\x40][A-Za-z]"
_MAT = rb"MATLAB \d\.\d MAT-file|.{124}(?:\0[\1\2]IM|[\1\2]\0MI)"
# HDF5 may follow a block of the user's own, as it does in a MAT-file of version 7.3.
_HDF5 = rb"(?!%b)(?:.{512}){0,4}\x89HDF\r\n\x1a\n" % _MAT

_READERS = {
    "hdf5": ("hdf5:Hdf5", _HDF5),
    "json": ("json_text:Json", _JSON),
    "mat": ("matlab:Matlab", b"|".join([_MAT, _MAT_4, _MAT_4_BIG_ENDIAN])),
    "netcdf": ("netcdf:NetCdf", rb"CDF[\1\2\5]|" + _HDF5),
    "npy": ("npy:Npy", rb"\x93NUMPY"),
    "parquet": ("parquet:Parquet", rb"PAR1[^\t\r\n ,;|_0-9]"),
    "wav": ("wav:Wav", rb"(?:RIFF|RIFX|RF64)....WAVE"),
}


@segflow.hookimpl
def segflow_register(registry: segflow.Registry) -> None:
    for name, (target, signature) in _READERS.items():
        registry.add("reader", name, f"segflow_readers.{target}", signature=signature)
