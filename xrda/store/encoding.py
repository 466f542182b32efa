"""A result as both file formats can hold it, and back again with nothing lost."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrda.errors import InputError
from xrda.provenance import record

PARTS = ("real", "imag")
COMPLEX = "xrda_complex"  # On each part of a complex variable: that variable's name.
AS_JSON = "xrda_json"  # Lists the attributes, of types that NetCDF lacks, written as JSON.


def encode(result: xr.Dataset) -> xr.Dataset:
    """Split complex variables, and put text and attributes in types that both formats have."""
    variables = {}
    for name, variable in result.drop_encoding().variables.items():
        stacked = name in result.xindexes and result.xindexes.is_multi(name)
        if stacked or len(set(variable.dims)) < variable.ndim:
            raise InputError(
                f"{name!r} cannot be saved: files hold neither a MultiIndex nor a repeated "
                "dimension. Use .unstack() or .reset_index(), or rename the dimension."
            )
        is_text = variable.dtype.kind in "UTO"
        plain = variable.astype(object).compute() if is_text else variable.copy(False)
        plain.attrs = _encode_attributes(variable.attrs)
        if name in result.dims:
            plain.encoding["_FillValue"] = None  # CF allows no missing values in an axis.
        if plain.dtype.kind != "c":
            variables[name] = plain
            continue
        for part in PARTS:
            if f"{name}_{part}" in result.variables:
                raise InputError(
                    f"The complex {name!r} is saved as {name}_real and {name}_imag, but "
                    f"{name}_{part} exists already. Rename it."
                )
            values = getattr(plain.data, part)
            attrs = {**plain.attrs, COMPLEX: name}
            variables[f"{name}_{part}"] = xr.Variable(plain.dims, values, attrs)
    coordinates = [n for n, v in variables.items() if v.attrs.get(COMPLEX, n) in result.coords]
    attrs = _encode_attributes(record(result).attrs | result.attrs)
    return xr.Dataset(variables, attrs=attrs).set_coords(coordinates)


def decode(stored: xr.Dataset) -> xr.Dataset:
    """Undo `encode`, lazily."""
    variables, coordinates = {}, []
    for name, variable in stored.drop_encoding().variables.items():
        attrs = _decode_attributes(variable.attrs)
        whole = attrs.pop(COMPLEX, name)
        if whole == name:
            variable = variable.astype(object) if variable.dtype.kind in "UT" else variable
        elif name == f"{whole}_real":
            imaginary = stored.variables[f"{whole}_imag"]
            variable = xr.apply_ufunc(_complex, variable, imaginary, dask="parallelized")
        else:
            continue
        variables[whole] = variable.copy(False)
        variables[whole].attrs = attrs
        coordinates += [whole] if name in stored.coords else []
    return xr.Dataset(variables, attrs=_decode_attributes(stored.attrs)).set_coords(coordinates)


def is_encoded(dataset: xr.Dataset) -> bool:
    """Whether this was opened without `decode`, and needed it."""
    return any(COMPLEX in variable.attrs for variable in dataset.variables.values())


def _complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Not ``real + 1j * imaginary``, which spreads a NaN from one part to the other."""
    values = np.array(real, np.result_type(real, np.complex64))
    values.imag = imaginary
    return values


def _encode_attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    encoded = dict(attrs)
    names = [name for name, value in attrs.items() if not _is_plain(value)]
    for name in names:
        try:
            encoded[name] = json.dumps(attrs[name], default=lambda value: value.tolist())
        except (AttributeError, TypeError) as error:
            raise InputError(
                f"The attribute {name}={attrs[name]!r} cannot be saved. Make it text, a number, "
                "or a list or dict of those."
            ) from error
    return encoded | ({AS_JSON: json.dumps(names)} if names else {})


def _decode_attributes(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    decoded = dict(attrs)
    for name in json.loads(decoded.pop(AS_JSON, "[]")):
        decoded[name] = json.loads(decoded[name])
    return decoded


def _is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1 and value.size > 1 and value.dtype.kind in "iuf"
    if isinstance(value, int | np.integer):
        return not isinstance(value, bool) and -(2**63) <= int(value) < 2**63
    return isinstance(value, str | float | np.floating)
