"""A packet in physical units. `codec.encode` rounds it to the steps of the wire format."""

from dataclasses import dataclass, replace

BASES = ("tse", "mpr", "robust")  # in the order of their codes
WHOLE_SKY_DEG = (-24, 23, -24, 23)


@dataclass(frozen=True, slots=True)
class Refinement:
    """Slant TEC towards one satellite, beyond what the polynomial gives."""

    sat: str
    residual_tecu: float  # at the packet's time
    rate_tecu_s: float
    sigma_tecu: float
    drift_tecu: float  # sigma gained in 300 s


@dataclass(frozen=True, slots=True)
class KlobucharSet:
    """Broadcast coefficients, passed on for the rover's fallback."""

    system: str
    alpha: tuple[float, ...]
    beta: tuple[float, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Packet:
    station: int = 0
    time_s: int  # GPS seconds; no measurement in the packet is later
    validity_s: int = 300
    latitude_deg: float  # the polynomial's origin
    longitude_deg: float
    basis: str = "robust"
    shell_height_m: float = 350e3
    shell_thickness_m: float = 0.0
    coefficients_tecu: tuple[float, ...]  # six, for offsets in units of 10 degrees
    sigma_tecu: float = 2.0  # this and the next two are vertical
    drift_tecu: float = 0.5  # sigma gained in 300 s
    gradient_tecu: float = 0.1  # sigma gained in 10 km
    area_deg: tuple[int, ...] = WHOLE_SKY_DEG  # west, east, south and north edge
    refinements: tuple[Refinement, ...] = ()
    klobuchar: tuple[KlobucharSet, ...] = ()
    unknown_extensions: tuple[tuple[int, bytes], ...] = ()
    signed: bool = False  # set by `decode`: it carried a tag, checked only if a key was given

    def core_only(self) -> "Packet":
        return replace(self, refinements=(), klobuchar=(), unknown_extensions=())
