"""slotd on a simulator's bus, and slotctl as its client."""

import json
import os
import signal
import socket
import subprocess
import threading

from .process import SLOTCTL, SLOTD, TIMEOUT, Process, assert_no_sanitizer_report


class Inbox:
    """Reads notifications as they come, since a full socket would block the daemon."""

    def __init__(self, path, lines):
        path.unlink(missing_ok=True)
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(path))
        path.chmod(0o666)
        self._lines = lines
        self._taken = len(lines)
        #: Readable while a line has not been taken.
        self.bell = os.eventfd(0, os.EFD_SEMAPHORE | os.EFD_CLOEXEC)
        self._thread = threading.Thread(target=self._collect, daemon=True)
        self._thread.start()

    def _collect(self):
        while message := self._socket.recv(4096):
            lines = message.decode(errors="replace").splitlines()
            self._lines.extend(lines)
            os.eventfd_write(self.bell, len(lines))

    def take(self):
        os.eventfd_read(self.bell)
        self._taken += 1
        return self._lines[self._taken - 1]

    def close(self):
        self._socket.shutdown(socket.SHUT_RD)
        self._thread.join()
        self._socket.close()
        os.close(self.bell)


class Daemon:
    """slotd, which runs once start() is called. `config` is the text of a configuration file."""

    def __init__(self, simulator, config=None, arguments=(), env=None, name="slotd", program=SLOTD):
        self.program = program
        self.simulator = simulator
        self.arguments = list(arguments)
        self.extra_env = env or {}
        self.socket_path = simulator.folder / f"{name}.sock"
        self.config_path = simulator.folder / f"{name}.conf"
        self.process = None
        #: The environment for clients.
        self.env = {**os.environ, "SLOTD_SOCKET": str(self.socket_path)}
        #: Every line that the daemon has sent to its notification socket.
        self.notifications = []
        self._clients = []
        self._inbox = None
        self._listener = None
        self._running = False
        if config is not None:
            self.config_path.write_text(config)

    @property
    def pid(self):
        return self.process.popen.pid

    @property
    def log(self):
        return self.process.log

    def hold_socket(self):
        """Listens in the daemon's place, as systemd does, and hands the socket to each start."""
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(self.socket_path))
        self._listener.listen(socket.SOMAXCONN)

    def start(self, **popen_options):
        """Starts the daemon, also again after a stop, and waits until it is ready."""
        notify_path = self.socket_path.with_suffix(".notify")
        self._inbox = Inbox(notify_path, self.notifications)
        command = [self.program, "--socket", self.socket_path, *self.arguments]
        if self.config_path.exists():
            command += ["--config", self.config_path]
        env = {**self.simulator.env, "NOTIFY_SOCKET": str(notify_path), **self.extra_env}
        env.pop("JOURNAL_STREAM", None)
        if self._listener:
            script = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null'
            command, popen_options["stdin"] = ["sh", "-c", script, "sh", *command], self._listener
        self.process = Process(
            command, self.socket_path.with_suffix(".log"), env=env, **popen_options
        )
        self._running = True
        self.wait_notification("READY=1")
        return self

    def wait_notification(self, prefix):
        """Returns the next line of a notification that starts like this."""
        while True:
            self.process.wait_readable(self._inbox.bell)
            line = self._inbox.take()
            if line.startswith(prefix):
                return line

    def reload(self, config):
        """Writes the configuration and sends SIGHUP. The daemon must have started with one.

        The reload is asynchronous. Wait for its result, or call wait_notification("READY=1").
        """
        self.config_path.write_text(config)
        self.process.popen.send_signal(signal.SIGHUP)

    def _end(self, number):
        self._running = False
        status = self.process.stop(number)
        self._inbox.close()
        assert_no_sanitizer_report("slotd", self.log)
        return status

    def stop(self):
        """Stops the daemon with two signals, so without a drain. Fails unless it ends cleanly."""
        if self._running:
            self.process.popen.send_signal(signal.SIGTERM)
            status = self._end(signal.SIGINT)
            assert status == 0, f"slotd ended with status {status}:\n{self.log}"

    def kill(self):
        self._end(signal.SIGKILL)

    def slotctl(self, *arguments, status=0, **options):
        """Runs slotctl to its end and checks its exit status, unless `status` is None."""
        options = {"env": self.env, "capture_output": True, "text": True, **options}
        result = subprocess.run([SLOTCTL, *map(str, arguments)], timeout=TIMEOUT, **options)
        assert_no_sanitizer_report("slotctl", str(result.stderr))
        assert status in (None, result.returncode), (
            f"slotctl {arguments} ended with status {result.returncode}:\n{result.stderr}"
        )
        return result

    def json(self, *arguments, **options):
        return json.loads(self.slotctl("--json", *arguments, **options).stdout)

    def spawn(self, *arguments, program=SLOTCTL, **options):
        """Starts a client in the background, with pipes. It is killed when the test ends."""
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        options = {"env": self.env, "text": True, **pipes, **options}
        self._clients.append(subprocess.Popen([program, *map(str, arguments)], **options))
        return self._clients[-1]

    def close(self):
        for client in self._clients:
            with client:
                client.kill()
        if self._listener:
            self._listener.close()
        if self.process:
            print(f"slotd's log:\n{self.log}")
        self.stop()
