"""From a sensor's pixels to places in the model's input, which is seen as [p, y, x]."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from sw_model.errors import SyncompError, warn
from sw_model.formats.numbers import Bools, Ints
from sw_model.readers.crops import (
    Region,
    Size,
    check_within,
    has_its_own_size,
    largest_of_shape,
    region_of,
)
from sw_model.readers.recordings.options import FIT, Binning
from sw_model.readers.recordings.recording import Events, Recording


class Placing:
    """`highest` has the largest x, y and p of the events, for those that they have."""

    def __init__(
        self,
        recording: Recording,
        highest: Mapping[str, int],
        shape: Sequence[int],
        options: Binning,
    ) -> None:
        self._name = recording.name
        self._shape = list(shape)
        self._highest = highest
        self._options = options
        self._stated = options.sensor or recording.sensor
        self._sensor = self._stated or (highest["x"] + 1, highest.get("y", 0) + 1)
        for role, side in zip("xy", self._sensor, strict=True):
            if highest.get(role, 0) >= side:
                raise SyncompError(
                    f"in {self._name}, an event has {role} = {highest[role]}, beyond its "
                    f"{_text(self._sensor)} sensor"
                )

        # Events of one row index a vector by their x alone, unless --sensor says how wide it is.
        is_vector = prod(shape) == shape[-1]
        self._is_flat = is_vector and (self._sensor[1] > 1 or self._stated is not None)
        if self._is_flat:
            self._region = self._flat_region()
            self._size = self._downsampled()
            self._channels = self._flat_channels()
        else:
            self._channels, self._size = self._map_of_the_input()
            self._region = self._region_for(self._size)
            self._check_fit()
            if is_vector and highest.get("p") and 2 * self._sensor[0] <= shape[-1]:
                message = (
                    "both polarities are counted in the first half of the input. To give each a "
                    f"half of its own, add --sensor {shape[-1] // 2}x1"
                )
                warn(message)
        self._check_polarity()

    def places(self, events: Events) -> tuple[Bools, Ints]:
        """Tell which events lie in the crop, and give their places in the flattened input."""
        region = self._region
        x = events.x - region.x
        y = np.zeros_like(x) if events.y is None else events.y - region.y
        is_inside = (x >= 0) & (x < region.width) & (y >= 0) & (y < region.height)
        width, height = self._size
        if self._options.downsample == FIT:
            x, y = x * width // region.width, y * height // region.height
        else:
            x, y = x // self._options.factors[0], y // self._options.factors[1]
        p = 0 if events.p is None or self._channels == 1 else events.p
        return is_inside, ((p * height + y) * width + x)[is_inside]

    def __str__(self) -> str:
        """Say what is done to the events, if anything is."""
        options = self._options
        done = []
        if options.crop is not None:
            done.append(f"cropped to {self._region}")
        if options.downsample is not None:
            done.append(f"downsampled to {_text(self._downsampled())}")
        if self._stated and self._downsampled() != self._size:
            done.append(f"put in the top left of the {_text(self._size)} input")
        if self._is_flat:
            done.append(f"flattened as [p, y, x] = {[self._channels, *self._size[::-1]]}")
        if self._channels == 1 and self._highest.get("p"):
            done.append("counted without its polarity")
        origin = "" if self._stated else ", going by the events,"
        sensor = f"The sensor{origin} is {_text(self._sensor)}"
        return f"{sensor}. It is {', and '.join(done)}." if done else ""

    def _map_of_the_input(self) -> tuple[int, Size]:
        """Return its channels and its size. Without a y, the axes are [p, x]."""
        has_y = "y" in self._highest
        sides = list(self._shape)
        while len(sides) > (3 if has_y else 2) and sides[0] == 1:
            del sides[0]
        if len(sides) > 3:
            raise SyncompError(f"events with x and y do not fit the model's input of {self._shape}")
        if not has_y and len(sides) < 3:
            sides.insert(-1, 1)
        elif not has_y and sides[1] > 1:
            raise SyncompError(f"the model's input is {self._shape}, so {self._name} needs a y")
        channels, height, width = [1, 1, *sides][-3:]
        return channels, (width, height)

    def _region_for(self, size: Size) -> Region:
        options = self._options
        if options.crop is None:
            return Region(0, 0, *self._sensor)
        wanted = (size[0] * options.factors[0], size[1] * options.factors[1])
        if options.downsample == FIT:
            wanted = largest_of_shape(self._sensor, size)
        region = region_of(options.crop, self._sensor, wanted)
        # An unstated sensor may be larger than its events show, but has no centre to go by then.
        if self._stated or isinstance(options.crop, str):
            check_within(region, self._sensor, "sensor; check --sensor")
        return region

    def _flat_region(self) -> Region:
        crop = self._options.crop
        if self._options.downsample == FIT or not (crop is None or has_its_own_size(crop)):
            raise SyncompError(
                "a flat input has no width and height to fit the sensor to; give --crop "
                "X,Y,WIDTH,HEIGHT, or a factor for --downsample"
            )
        return self._region_for(self._sensor)

    def _downsampled(self) -> Size:
        if self._options.downsample == FIT:
            return self._size
        across, down = self._options.factors
        return -(-self._region.width // across), -(-self._region.height // down)

    def _flat_channels(self) -> int:
        pixels = prod(self._size)
        if self._shape[-1] not in (pixels, 2 * pixels):
            origin = "" if self._stated else ", going by its events"
            raise SyncompError(
                f"the model takes {self._shape[-1]:,} values, but {self._name} gives "
                f"{_text(self._size)} pixels{origin}, which are {pixels:,} values, or "
                f"{2 * pixels:,} with polarity. Give --sensor WIDTHxHEIGHT, --crop or --downsample"
            )
        return self._shape[-1] // pixels

    def _check_fit(self) -> None:
        given = self._downsampled()
        if given[0] <= self._size[0] and given[1] <= self._size[1]:
            return
        options = self._options
        if options.crop is not None or options.downsample is not None:
            cause = f"the options leave {_text(given)} of {self._name}"
        elif self._stated:
            cause = f"the sensor of {self._name} is {_text(given)}"
        else:
            role = "x" if given[0] > self._size[0] else "y"
            cause = f"in {self._name}, an event has {role} = {self._highest[role]}"
        raise SyncompError(
            f"{cause}, and the model takes {_text(self._size)}. Choose a part with --crop centre "
            f"or --crop X,Y, or shrink it with --downsample {FIT} or --downsample FACTOR"
        )

    def _check_polarity(self) -> None:
        if self._channels == 1:
            return
        if "p" not in self._highest:
            raise SyncompError(
                f"the model has {self._channels} channels, so {self._name} needs the field 'p'"
            )
        if self._highest["p"] >= self._channels:
            raise SyncompError(
                f"in {self._name}, an event has p = {self._highest['p']}; the model takes 0 to "
                f"{self._channels - 1}"
            )


def _text(size: Size) -> str:
    return f"{size[0]}x{size[1]}"
