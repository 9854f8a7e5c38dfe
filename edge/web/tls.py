"""HTTPS in front of waitress, which has none: a thread that decrypts, and passes it the bytes."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from edge.web.certificate import Certificate, Renewing

# Each takes three sockets and a buffer of 256 kB. The oldest gives way, so idle ones lock nobody out.
MOST_CONNECTIONS = 64
_HANDSHAKE_S = 10


class TlsFront:
    """`phones` has each phone's address by the port from which its bytes reach waitress."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = Renewing(certificate)
        self.phones: dict[int, str] = {}

    @contextmanager
    def serving(self, listener: socket.socket, inner_port: int) -> Iterator[None]:
        self._certificate.context()  # So that a fault is logged at the start, and not at the first visit.
        listener.setblocking(False)
        loop, stop = asyncio.new_event_loop(), asyncio.Event()

        async def serve() -> None:
            accepting = asyncio.create_task(self._accept(listener, inner_port))
            await stop.wait()
            accepting.cancel()

        def run() -> None:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                runner.run(serve())

        thread = threading.Thread(target=run, name="https", daemon=True)
        thread.start()
        try:
            yield
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join(2)

    async def _accept(self, listener: socket.socket, inner_port: int) -> None:
        oldest_first: list[asyncio.Task[None]] = []
        while True:
            try:
                connection, (address, _) = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # The phone has left already, or there is no file descriptor just now.
                await asyncio.sleep(0.1)
                continue
            oldest_first = [task for task in oldest_first if not task.done()]
            oldest_first.append(asyncio.create_task(self._relay(connection, address, inner_port)))
            if len(oldest_first) > MOST_CONNECTIONS:
                oldest_first.pop(0).cancel()
            await asyncio.sleep(0)  # In a flood, `sock_accept` never waits, and the others would not run.

    async def _relay(self, connection: socket.socket, address: str, inner_port: int) -> None:
        if (context := self._certificate.context()) is None:
            connection.close()
            return
        loop, from_phone = asyncio.get_running_loop(), asyncio.StreamReader()
        protocol = asyncio.StreamReaderProtocol(from_phone)
        with suppress(OSError), ExitStack() as stack:
            transport, _ = await loop.connect_accepted_socket(
                lambda: protocol, connection, ssl=context, ssl_handshake_timeout=_HANDSHAKE_S
            )
            stack.callback(transport.abort)
            to_phone = asyncio.StreamWriter(transport, protocol, from_phone, loop)
            from_inner, to_inner = await asyncio.open_connection("127.0.0.1", inner_port)
            stack.callback(to_inner.close)
            port = to_inner.get_extra_info("sockname")[1]
            self.phones[port] = address
            stack.callback(self.phones.pop, port, None)
            # Waitress closes idle connections, and so ends this one too.
            stack.callback(asyncio.create_task(_copy(from_phone, to_inner)).cancel)
            await _copy(from_inner, to_phone)
            await to_phone.wait_closed()


async def _copy(source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await source.read(16_384):
            target.write(data)
            await target.drain()
    target.close()
