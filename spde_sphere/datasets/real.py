"""Real data for the examples, downloaded from their public originals on request and never otherwise."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from ..support import checks
from ..support.errors import InputError
from ..support.extras import import_extra

_SERVER = "https://raw.githubusercontent.com"
_PATIENCE = 30  # seconds of silence from the server


class _Original(NamedTuple):
    """A public file, pinned by its commit and its checksum."""

    folder: str  # the repository, the commit and the folder in it
    name: str
    sha256: str
    credit: str


_SWARM = "mikkelotzen/spherical_direct_sequential_simulation/cd050342e3b0e16e326f96f466edee7ff1184977/swarm_data"
_MODELS = "mikkelotzen/mikkel_tools/55364c09767e77f04ce114219e06902bebf731f0/models_shc"
_OCEAN = "NOCSurfaceProcesses/GloMarGridding/8601df5cc5e8fb4647c1525f4a17b5d652eb4c67/notebooks"
_ORIGINALS = {
    "swarm_a_2018.txt": _Original(
        _SWARM,
        "SW_A_AprilMayJune18_dark_quiet_NEC.txt",
        "92d483ba5985a0bb6b40b23d6da27b62a1c546c1aba5a0de6fa6993b1a30297c",
        "ESA Swarm, satellite A",
    ),
    "swarm_b_2018.txt": _Original(
        _SWARM,
        "SW_B_AprilMayJune18_dark_quiet_NEC.txt",
        "c6234083e21d2e90549eefe0b63729ba0762dda32892787e37849f9bca70eb03",
        "ESA Swarm, satellite B",
    ),
    "dynamo_snapshot.dat": _Original(
        _MODELS,
        "Julien_Gauss_JFM_E-8_snap.dat",
        "fecb38fe74f957aa595ffaefce287232fc5cfe4bf57ab87d836e090ff6711258",
        "Aubert et al. 2017",
    ),
    "lithosphere_masterton.glm": _Original(
        _MODELS,
        "Masterton_13470_total_it1_0.glm",
        "44f6608ff66d82f6bcfb74482be89202d9f4edfd791c9369a6092ed56b5552fc",
        "Masterton et al. 2013",
    ),
    "MF7.shc": _Original(
        _MODELS,
        "MF7.shc",
        "86ec73efda1f1d02bb67712195c81f54990ec5f12743c1d27736dea611844d37",
        "Maus et al.",
    ),
    "esa_cci_sst_march.nc": _Original(
        _OCEAN,
        "esa_cci_sst_5deg_monthly_1982_2022_march.nc",
        "55334976789cf3541d35f74eb49528f4d25ca2a22aad04e8f13c96d80742253f",
        "ESA SST CCI",
    ),
    "hadsst4_2014_03.nc": _Original(
        _OCEAN,
        "HadSST.4.0.1.0_ensemble_member_71_2014_03.nc",
        "b97e02369e1b3db10bd37c510d15cb159931cdd3648fd562c660e96e0f0a6c90",
        "Met Office Hadley Centre",
    ),
    "hadcrut5_uncertainty_2014_03.nc": _Original(
        _OCEAN,
        "HadCRUT.5.0.2.0.uncorrelated_2014_03.nc",
        "e385883c69c78f6ceb8e80601618ab0d0762e8cf30f02fface0f3cd42118a523",
        "Met Office Hadley Centre and the Climatic Research Unit",
    ),
}


def names() -> tuple[str, ...]:
    """List the files that `fetch` knows.

    Returns
    -------
    tuple of str
        Their names.
    """
    return tuple(_ORIGINALS)


def credit(name: str) -> str:
    """Say whom to credit for a file, and where it comes from.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str
        The authors of the data, and the repository that publishes this copy.

    Examples
    --------
    >>> credit("MF7.shc")
    'Maus et al., via github.com/mikkelotzen/mikkel_tools'
    """
    original = _ORIGINALS[checks.choice("name", name, _ORIGINALS)]
    owner, repository, *_ = original.folder.split("/")
    return f"{original.credit}, via github.com/{owner}/{repository}"


def fetch(name: str) -> Path:
    """Find a file of real data, and download it if need be. Its checksum is verified on every call.

    The file is taken from the folder that the environment variable ``SPDE_SPHERE_DATA`` names, if it is there. Else
    it is downloaded once into the user's cache, which needs the extra ``datasets``.

    Parameters
    ----------
    name : str
        One of `names`, such as "swarm_a_2018.txt".

    Returns
    -------
    Path
        Where the file is.

    Raises
    ------
    FileNotFoundError
        If the file cannot be downloaded. The message gives its address, and says where to put it.
    """
    original = _ORIGINALS[checks.choice("name", name, _ORIGINALS)]
    address = f"{_SERVER}/{original.folder}/{original.name}"
    own_folder = os.environ.get("SPDE_SPHERE_DATA")
    if own_folder and (own := Path(own_folder, name).expanduser()).is_file():
        if hashlib.sha256(own.read_bytes()).hexdigest() != original.sha256:
            raise InputError(f"{own} differs from its original; replace it with {address}")
        return own
    pooch = import_extra("pooch", "datasets")
    cache = Path(pooch.os_cache("spde_sphere"))
    downloader = pooch.HTTPDownloader(timeout=_PATIENCE)
    try:
        return Path(pooch.retrieve(address, f"sha256:{original.sha256}", name, cache, downloader=downloader))
    except (OSError, ValueError) as error:  # the network's errors are OSErrors, and a wrong checksum a ValueError
        raise FileNotFoundError(
            f"cannot download {name}. Get it from {address} and save it as {Path(own_folder or cache, name)}"
            f"{'' if own_folder else ', or under that name in a folder that SPDE_SPHERE_DATA names'}. "
            f"The cause: {error}"
        ) from None
