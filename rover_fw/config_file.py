"""Reads the settings from `name = value` lines, and the key."""

from rover_fw.config import Config

CONFIG_FILE = "ionocast.ini"
KEY_FILE = "ionocast.key"

_CHOICES = {
    "link": ("uart", "udp", "mqtt"),
    "module_model": ("klobuchar", "none", "measured"),
    "output": ("console", "receiver", "link"),
}


def parse_config(text: str) -> Config:
    """Raises ValueError with the line and the cause. It never repeats a value: some are secret."""
    config = Config()
    for number, line in enumerate(text.replace("\ufeff", "").split("\n"), 1):
        line = line.strip()
        if line and line[0] not in "#;":
            try:
                _apply(config, line)
            except ValueError as error:
                raise ValueError("line %d: %s" % (number, error))  # noqa: B904
    if config.link == "mqtt" and not config.mqtt_host:
        raise ValueError("link = mqtt needs mqtt_host")
    if config.link == "uart" and config.link_uart == config.receiver_uart:
        raise ValueError("receiver_uart and link_uart must differ")
    if config.output == "link" and config.link != "uart":
        raise ValueError("output = link needs link = uart")
    return config


def _apply(config: Config, line: str) -> None:
    name, equals, text = line.partition("=")
    name = name.strip().lower()
    if not equals or not name.replace("_", "").isalpha():
        raise ValueError("expected name = value")
    if name.startswith("_") or name not in Config.__dict__:
        raise ValueError("unknown setting '%s'" % name)
    if name in config.__dict__:
        raise ValueError("%s is set twice" % name)
    setattr(config, name, _value(name, _unquoted(text.strip())))
    if config.version > Config.version:
        raise ValueError("this version is newer than the firmware reads (%d)" % Config.version)


def _unquoted(text: str) -> str:
    if text[:1] in ('"', "'") and text.rfind(text[0]) > 0:
        return text[1 : text.rfind(text[0])]
    return text.replace("\t", " ").split(" #")[0].strip()


def _value(name: str, text: str) -> object:
    default = getattr(Config, name)
    if name in _CHOICES:
        if text.lower() not in _CHOICES[name]:
            raise ValueError("%s must be one of: %s" % (name, " ".join(_CHOICES[name])))
        return text.lower()
    if isinstance(default, int):
        most = 8 if name == "watchdog_s" else 65_535 if name.endswith("_port") else 9_999_999
        if not text.isdigit() or int(text) > most:
            raise ValueError("%s must be a whole number from 0 to %d" % (name, most))
        return int(text)
    return _klobuchar(name, text) if default == () else text


def _klobuchar(name: str, text: str) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.lower().replace("d", "e").replace(",", " ").split()))
    except ValueError:
        numbers = ()
    # The limits are those of the broadcast fields.
    if len(numbers) != 8 or not all(abs(numbers[i]) < (1e-5 if i < 4 else 1e7) for i in range(8)):
        raise ValueError("%s must be four alphas and four betas" % name)
    return numbers


def parse_key(text: str) -> bytes:
    """A key as `ionocast keygen` writes it."""
    try:
        key = bytes.fromhex("".join(text.replace("\ufeff", "").split()))
    except ValueError:
        key = b""
    if not 16 <= len(key) <= 64:
        raise ValueError("a key must be 32 to 128 hexadecimal digits")
    return key
