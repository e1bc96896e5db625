"""The types of the package's arguments."""

from collections.abc import Callable
from os import PathLike
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex = NDArray[np.complex64]
File = str | PathLike[str]
# A plug-in's class, or anything else that makes an instance when it is called.
Factory = Callable[..., Any]
# What the engine's parser takes.
Keywords = list[tuple[str, str]]


class Contender(NamedTuple):
    """A user that has both CSI and data, as a scheduler is shown it."""

    user: int
    layers: Complex
    """[layer, data subcarrier, antenna]: what it could be sent, the strongest first."""
    noise_power: float
    """Noise and interference, in the units of `layers`."""
    predicted_nmse: float
    past_throughput: float
    """In bits per resource element, averaged over about 100 ms."""
    queued_bits: int | None
    """`None` for a full buffer."""
    retransmission_rank: int | None
    """Set if a retransmission is due, which keeps this rank."""
    sinr_offset_db: float
    """What link adaptation has learnt to add to the SINR that the CSI promises."""


class Settings(TypedDict, total=False):
    """The plug-ins, and every setting. `csiloop run --help` has their meanings and defaults. `None` unsets one."""

    estimator: str | Factory
    predictor: str | Factory
    scheduler: str | Factory
    encoder: Factory
    decoder: Factory
    channels: ArrayLike

    users: int | None
    blocks: int | None
    ue_processes: int

    channel: str
    snr_db: float | None
    sparsity: int | str
    support: Literal["contiguous", "scattered"]
    speed_kmh: float | None
    delay_spread_ns: float
    direction_deg: float | None
    angular_spread_deg: float | None
    table_angles: bool
    distance_m: float | None
    blockage_db: float
    blocked: bool
    phase_jitter_deg: float
    timing_jitter_ns: float
    gain_jitter_db: float
    frequency_offset_hz: float
    port_error_deg: float
    port_error_db: float
    channel_file: File | None
    variable: str | None
    axes: str | None
    layout: str | None
    domain: Literal["frequency", "delay", "angle-delay"] | None
    subcarrier_order: Literal["ascending", "fft"] | None
    subcarrier_indices: str | None
    value_offset: float | None
    noise_floor_db: float | None

    row_spacing: float
    column_spacing: float
    sub_array_rows: int
    sub_array_columns: int
    downtilt_deg: float
    site_distance_m: float | None
    tx_power_dbm: float | None
    noise_figure_db: float
    indoor_share: float
    building_model: Literal["low-loss", "high-loss", "mixed", "legacy"]
    in_cars: bool
    indoor_speed_kmh: float
    outdoor_speed_kmh: float
    neighbours: int
    neighbour_load: float

    seed: int
    pace: Literal["max", "realtime"] | None
    assumed_sparsity: int | None
    slots: int | None
    tracking_slots: int | None
    target_nmse_db: float | None
    initial_slots: int
    max_slots: int | None
    thresholds: Literal["corrected", "paper"]
    tracking_power: Literal["full", "paper"]
    feedback_scheme: str
    report_bits: int | None
    report_period: int
    report_loss: float
    scheme_parameters: str | None
    second_layer_weight: float | None
    wideband_pmi: bool | None
    subband_cqi: bool | None
    codebook_combination: int | None
    subband_subcarriers: int
    pmi_per_subband: int
    csi_rs_density: float
    feedback_delay_ms: float
    feedback_bits: int | None
    quantiser: Literal["trellis", "scalar"]
    feedback_snr_db: float | None
    array: str | None
    ue_antennas: Literal[1, 2, 4] | None
    subcarriers: int | None
    bandwidth_mhz: float
    carrier_ghz: float
    block_ms: float
    block_slots: int
    cycle_blocks: int
    deadline_ms: float
    streams: int
    max_rank: Literal[1, 2]
    precoding: Literal["regularised", "zero-forcing"]
    modulation: Literal["qpsk", "16-qam", "64-qam", "adaptive"]
    traffic: Literal["full-buffer", "ftp"]
    files_per_second: float
    warm_up_blocks: int
    data_subcarriers: int
    data_slots: int
    sample_every: int | None
