"""A Debian guest in QEMU, without a network, driven through QMP and QEMU's guest agent."""

import base64
import itertools
import json
import shlex
import socket
import subprocess
import time

# Seconds. The guest is emulated, on what may be a busy machine; only a failure waits this long.
TIMEOUT = 120
BOOT_TIMEOUT = 300


def eventually(probe, what, timeout=TIMEOUT):
    """Returns the probe's first true result."""
    deadline = time.monotonic() + timeout
    while not (result := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


class Channel:
    """One end of QMP, or of the agent's protocol, which has the same form. QEMU connects to it."""

    def __init__(self, path):
        self.path = path
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        self._listener.listen()
        self._listener.settimeout(TIMEOUT)
        self._ids = itertools.count()
        self._input = b""

    def accept(self):
        with self._listener:
            self._socket = self._listener.accept()[0]

    def close(self):
        self._socket.close()

    def receive(self, wanted, timeout=TIMEOUT):
        """Skips messages up to the first that is wanted."""
        self._socket.settimeout(timeout)
        while True:
            while b"\n" not in self._input:
                data = self._socket.recv(65536)
                assert data, "QEMU has ended"
                self._input += data
            line, self._input = self._input.split(b"\n", 1)
            if wanted(message := json.loads(line)):
                return message

    def call(self, command, arguments=None, timeout=TIMEOUT):
        request = {"execute": command, "arguments": arguments or {}, "id": next(self._ids)}
        self._socket.sendall(json.dumps(request).encode() + b"\n")
        reply = self.receive(lambda message: message.get("id") == request["id"], timeout)
        assert "error" not in reply, f"{command}: {reply['error']['desc']}"
        return reply["return"]


class Guest:
    """It has the empty USB buses `uhci.0` and `xhci.0`, and can mount `shared` by that tag."""

    def __init__(self, image, shared, folder):
        self._qmp = Channel(folder / "qmp")
        self._agent = Channel(folder / "agent")
        self._qemu = subprocess.Popen([
            "qemu-system-x86_64", "-accel", "tcg", "-machine", "q35", "-m", "768",
            "-nodefaults", "-display", "none", "-nic", "none",
            "-kernel", image / "vmlinuz", "-initrd", image / "initrd.img",
            "-append", "root=/dev/vda rw console=ttyS0 quiet",
            "-serial", f"file:{folder}/console",
            "-drive", f"file={image}/root.img,format=raw,if=virtio,snapshot=on",
            "-virtfs", f"local,path={shared},mount_tag=shared,security_model=none,readonly=on",
            "-device", "piix3-usb-uhci,id=uhci", "-device", "qemu-xhci,id=xhci",
            "-chardev", f"socket,id=qmp,path={self._qmp.path}", "-mon", "qmp,mode=control",
            "-chardev", f"socket,id=agent,path={self._agent.path}", "-device", "virtio-serial",
            "-device", "virtserialport,id=agent,chardev=agent,name=org.qemu.guest_agent.0",
        ], stdin=subprocess.DEVNULL)

    def wait_until_booted(self):
        self._qmp.accept()
        self._agent.accept()
        self._qmp.call("qmp_capabilities")
        self._wait_for_system()

    def reboot(self):
        self.spawn("sleep 1; systemctl reboot")
        self._qmp.receive(lambda message: message.get("event") == "RESET")
        self._wait_for_system()

    def _wait_for_system(self):
        def agent_opened(message):
            return message.get("event") == "VSERPORT_CHANGE" and message["data"]["open"]

        self._qmp.receive(agent_opened, BOOT_TIMEOUT)
        self.run("systemctl is-system-running --wait", status=None)

    def close(self):
        self._qemu.kill()
        self._qemu.wait()

    def add_device(self, driver, name, **properties):
        self._qmp.call("device_add", {"driver": driver, "id": name, **properties})

    def has_device(self, name):
        children = self._qmp.call("qom-list", {"path": "/machine/peripheral"})
        return name in [child["name"] for child in children]

    def remove_device(self, name):
        self._qmp.call("device_del", {"id": name})

    def spawn(self, script, capture=False):
        """Starts a bash script as root, and returns its pid."""
        arguments = {
            "path": "/bin/bash",
            "arg": ["-e", "-o", "pipefail", "-c", script],
            "env": ["PATH=/usr/sbin:/usr/bin:/sbin:/bin", "LANG=C.UTF-8"],
            "capture-output": capture,
        }
        return self._agent.call("guest-exec", arguments)["pid"]

    def attempt(self, script, user=None):
        """Runs a script to its end, and returns a CompletedProcess."""
        def ending():
            state = self._agent.call("guest-exec-status", {"pid": pid})
            return state["exited"] and state

        if user:
            script = f"runuser -u {user} -- bash -e -c {shlex.quote(script)}"
        pid = self.spawn(script, capture=True)
        state = eventually(ending, f"the end of: {script}", BOOT_TIMEOUT)
        output = [base64.b64decode(state.get(f"{name}-data", "")) for name in ("out", "err")]
        return subprocess.CompletedProcess(
            script, state.get("exitcode", -1), *(text.decode(errors="replace") for text in output)
        )

    def run(self, script, user=None, status=0):
        """Returns the standard output. Checks the exit status, unless `status` is None."""
        result = self.attempt(script, user)
        assert status in (None, result.returncode), (
            f"{script}\nended with status {result.returncode}:\n{result.stdout}{result.stderr}"
        )
        return result.stdout.strip()

    def wait_until(self, script):
        eventually(lambda: self.attempt(script).returncode == 0, script)
