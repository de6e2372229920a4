"""Modbus TCP, RTU, and RTU over TCP."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

from pymodbus import FramerType, ModbusException
from pymodbus.client import ModbusBaseSyncClient
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import ReadHoldingRegistersResponse
from pymodbus.transport import CommParams

from labctl_drivers.errors import LinkError, RefusedError, SettingsError
from labctl_drivers.links.address import parse_address
from labctl_drivers.links.link import Link
from labctl_drivers.links.wires import SerialWire, SocketWire, Wire
from labctl_drivers.options import ModbusOptions, Order
from labctl_drivers.settings import Settings

DataType = Literal["u16", "s16", "u32", "s32", "f32", "f64"]
RegisterTable = Literal["holding", "input"]
_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f", "f64": ">d"}
_REFUSED = 0x80  # set in the function code of an exception reply
_EXCEPTIONS = {
    1: ("illegal function", "The instrument does not offer this function; check the register table."),
    2: ("illegal address", "Check the register map. Addresses count from 0, but many manuals count from 1."),
    3: ("illegal value", "The value is outside the range that the instrument accepts."),
    4: ("device failure", "Look at the instrument's own display."),
    6: ("busy", ""),
}
_GATEWAY = {10: "has no path to", 11: "got no reply from"}


def width(kind: DataType) -> int:
    """In registers."""
    return struct.calcsize(_FORMATS[kind]) // 2


def _arranged(words: Sequence[int], word_order: Order, byte_order: Order) -> Sequence[int]:
    if byte_order == "low-first":
        words = [word >> 8 | (word & 0xFF) << 8 for word in words]
    return words[::-1] if word_order == "low-first" else words


def decode(
    words: Sequence[int], kind: DataType, word_order: Order = "high-first", byte_order: Order = "high-first"
) -> float:
    data = struct.pack(f">{len(words)}H", *_arranged(words, word_order, byte_order))
    value: float = struct.unpack(_FORMATS[kind], data)[0]
    return value


def encode(
    value: float, kind: DataType, word_order: Order = "high-first", byte_order: Order = "high-first"
) -> list[int]:
    try:
        data = struct.pack(_FORMATS[kind], value if kind[0] == "f" else round(value))
    except (struct.error, OverflowError, ValueError):
        raise RefusedError(f"{value:g} does not fit a register of type {kind}") from None
    return list(_arranged(struct.unpack(f">{len(data) // 2}H", data), word_order, byte_order))


class _HoldingRegisters(ReadHoldingRegistersResponse):
    """pymodbus unpacks registers one by one, and writes every reply out for its log even while that is off."""

    def x_decode(self, data: bytes) -> None:
        self.registers = list(struct.unpack(f">{data[0] // 2}H", data[1 : 1 + data[0]]))

    def __str__(self) -> str:
        return "registers"


class _InputRegisters(_HoldingRegisters):
    function_code = 4


class _Client(ModbusBaseSyncClient):
    """pymodbus frames the requests and matches the replies; the link carries them. Nothing is sent twice."""

    def __init__(self, rtu: bool, timeout: float, send: Callable[[bytes], None], receive: Callable[[], bytes]) -> None:
        self._send, self._receive = send, receive
        framer = FramerType.RTU if rtu else FramerType.SOCKET
        super().__init__(framer, 0, CommParams(timeout_connect=timeout), None, None, None)
        self.register(_HoldingRegisters)
        self.register(_InputRegisters)

    def connect(self) -> bool:
        return True

    def send(self, request: bytes, addr: object = None) -> int:
        self._send(request)
        return len(request)

    def recv(self, size: int | None) -> bytes:
        return self._receive()


class ModbusLink(Link):
    """Every reply is checked against its request. An instrument's exception reply is a `RefusedError`."""

    def __init__(self, settings: Settings, options: ModbusOptions) -> None:
        kind = parse_address(settings.address).kind
        if kind == "visa":
            raise SettingsError("address: Modbus needs tcp://HOST:PORT or serial://PORT")
        self._rtu = options.framing == "rtu" or kind == "serial"
        if kind == "serial" and options.framing == "tcp":
            raise SettingsError('options.framing: a serial port carries "rtu" only')
        if self._rtu and options.device_id == 0:
            raise SettingsError("options.device_id: 0 would address every device on the bus")
        super().__init__(settings, options, multi_drop=self._rtu)
        self._options = options
        self._id = options.device_id
        self._client = _Client(self._rtu, settings.timeout, self._send, self._receive)
        self._unanswered: list[int] = []  # sizes of the reads that were given up on

    def _open_wire(self) -> Wire:
        if self.address.kind == "serial":
            return SerialWire(self.address, self._settings.timeout, self._options)
        return SocketWire(self.address, self._settings.timeout)

    def _what_to_check(self) -> str:
        if self.address.kind == "serial":
            now = f"{self._id}, {self._options.baud}, {self._options.parity}"
            return f"Check device_id, baud and parity (now {now}), and that the A and B wires are not swapped."
        framing = "rtu" if self._rtu else "tcp"
        return f'Check the port, device_id (now {self._id}) and framing (now "{framing}"; a serial server needs "rtu").'

    def _exchange(
        self, function: int, address: int, request: Callable[[], ModbusPDU], fits: Callable[[ModbusPDU], bool]
    ) -> ModbusPDU:
        with self:
            if self._rtu:
                self._drain()
            try:
                reply = request()
            except (ModbusException, struct.error, IndexError) as error:
                raise self._nonsense(self._received) from error
            if reply.function_code == function and fits(reply):
                return reply
            if reply.function_code != function | _REFUSED:
                raise self._nonsense(self._received)
            if cause := _GATEWAY.get(reply.exception_code):  # the instrument has said nothing
                hint = "Check device_id, and the cable and serial settings behind the gateway."
                raise LinkError(f"the gateway at {self.address} {cause} device {self._id}", hint)
        cause, hint = _EXCEPTIONS.get(reply.exception_code, ("unknown", ""))
        raise RefusedError(f"Modbus exception {reply.exception_code} ({cause}) at address {address}", hint)

    def _get_in_step(self, address: int, table: RegisterTable) -> None:
        # An RTU reply does not say which request it answers, and reopening a port does not stop one from coming. But
        # a device answers in order: once it has answered a read of a size not yet owed, nothing older can follow.
        size = min(set(range(1, 10)) - set(self._unanswered))
        with suppress(RefusedError):
            self._read(address, size, table)
        self._unanswered.clear()

    def _read(self, address: int, count: int, table: RegisterTable) -> Sequence[int]:
        client, holding = self._client, table == "holding"
        read = client.read_holding_registers if holding else client.read_input_registers
        try:
            return self._exchange(
                3 if holding else 4,
                address,
                lambda: read(address, count=count, device_id=self._id),
                lambda reply: len(reply.registers) == count,
            ).registers
        finally:
            if self._rtu and not self._open:
                self._unanswered = [*self._unanswered[-7:], count]

    def read(self, address: int, count: int = 1, table: RegisterTable = "holding") -> Sequence[int]:
        if self._unanswered:
            self._get_in_step(address, table)
        return self._read(address, count, table)

    def read_bits(self, address: int, count: int = 1, table: Literal["coil", "discrete"] = "coil") -> Sequence[bool]:
        if self._unanswered:
            self._get_in_step(0, "holding")
        read = self._client.read_coils if table == "coil" else self._client.read_discrete_inputs
        try:
            return self._exchange(
                1 if table == "coil" else 2,
                address,
                lambda: read(address, count=count, device_id=self._id),
                lambda reply: count <= len(reply.bits) < count + 8,
            ).bits[:count]
        finally:
            if self._rtu and not self._open:
                self._unanswered = [*self._unanswered[-7:], 0]

    def write(self, address: int, words: Sequence[int], *, function_16: bool = False) -> None:
        """One register goes by function 6 unless told otherwise; several go by function 16."""
        if len(words) == 1 and not function_16:
            self._exchange(
                6,
                address,
                lambda: self._client.write_register(address, words[0], device_id=self._id),
                lambda reply: reply.address == address,
            )
        else:
            self._exchange(
                16,
                address,
                lambda: self._client.write_registers(address, list(words), device_id=self._id),
                lambda reply: (reply.address, reply.count) == (address, len(words)),
            )

    def write_coil(self, address: int, value: bool) -> None:
        self._exchange(
            5,
            address,
            lambda: self._client.write_coil(address, value, device_id=self._id),
            lambda reply: (reply.address, reply.bits[0]) == (address, value),
        )
