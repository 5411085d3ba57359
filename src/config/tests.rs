use super::*;
use crate::map::Parity;

pub fn parse(text: &str) -> Result<Config, Problem> {
    Config::parse(&Source::new("cellbus.toml", text), Path::new(""))
}

const BUS: &str = "[[bus]]\nname = 'rack'\nport = '/dev/ttyUSB0'\n";

fn device(name: &str, map: &str, rest: &str) -> String {
    format!("[[device]]\nname = '{name}'\nbus = 'rack'\nmap = '{map}'\n{rest}\n")
}

#[test]
fn the_example_is_valid_with_and_without_its_commented_devices() {
    let example = include_str!("../../config.example.toml");
    let config = parse(example).unwrap();
    assert_eq!((config.devices().count(), config.warnings.len()), (1, 0));
    // Lines for optional keys start with `#` and no space.
    let is_optional = |line: &&str| {
        line.starts_with('#') && line[1..].starts_with(|c: char| c.is_alphabetic() || c == '[')
    };
    let everything: Vec<_> = example
        .lines()
        .map(|line| if is_optional(&line) { &line[1..] } else { line })
        .collect();
    let file: ConfigFile = Source::new("example", everything.join("\n"))
        .parse()
        .unwrap();
    assert!(file.device.len() > 1 && file.http.token_file.is_some() && file.mqtt.is_some());
}

#[test]
fn line_settings_and_unit_come_from_the_map() {
    let config = parse(&(BUS.to_owned() + &device("pack", "seplos-v3", ""))).unwrap();
    let line = config.buses[0].settings.line.unwrap();
    assert_eq!(
        (
            line.baud,
            line.parity,
            config.buses[0].devices[0].settings.unit
        ),
        (19200, Parity::None, 0)
    );
}

#[test]
fn one_entry_stands_for_a_range_of_units_and_they_share_one_map() {
    let text = BUS.to_owned()
        + &device("p{unit}a", "seplos-v3", "units = '1-2'")
        + &device("q", "seplos-v3", "units = [255]");
    let config = parse(&text).unwrap();
    let devices = &config.buses[0].devices;
    let seen: Vec<_> = devices
        .iter()
        .map(|device| (device.settings.name.as_str(), device.settings.unit))
        .collect();
    assert_eq!(seen, [("p1a", 1), ("p2a", 2), ("q-255", 255)]);
    assert!(Arc::ptr_eq(&devices[0].map, &devices[2].map));
}

#[test]
fn a_wrong_config_is_refused_with_its_key_and_line() {
    let seplos = |rest: &str| device("a", "seplos-v3", rest);
    for (rest, line, expected) in [
        ("bauds = 1".to_owned(), 4, "did you mean `baud`"),
        ("baud = 0".to_owned(), 4, "`baud` must be"),
        ("timeout = 500".to_owned(), 4, "no unit"),
        (BUS.to_owned(), 5, "duplicate bus name `rack`"),
        (
            BUS.replace("rack", "b"),
            6,
            "both on the serial port /dev/ttyUSB0",
        ),
        (
            BUS.replace("rack", "b")
                .replace("/dev/ttyUSB0", "udp://x:1"),
            6,
            "unknown scheme `udp`",
        ),
        (
            seplos("").replace("rack", "rak"),
            6,
            "unknown bus `rak`; did you mean `rack`",
        ),
        (device("a", "seplos", ""), 7, "did you mean `seplos-v3`"),
        (device("a", "hbcu300", ""), 7, "addresses are needed"),
        (
            seplos("interval = '0s'"),
            8,
            "`interval` must be above zero",
        ),
        (seplos("unit = 256"), 8, "`unit` 256"),
        (seplos("labels = { device = 'x' }"), 8, "`device` clashes"),
        (seplos("labels = { cell = 'x' }"), 8, "`cell` clashes"),
        (seplos("allow_commands = ['off']"), 8, "no command `off`"),
        (seplos("protocol = 'jk-frames'"), 8, "does not speak"),
        (
            seplos("parameters = { nope = 1 }"),
            7,
            "unknown parameter `nope`",
        ),
        (
            seplos("unit = 1") + &seplos("unit = 2"),
            10,
            "duplicate device name `a`",
        ),
        (
            seplos("unit = 1") + &device("b", "seplos-v3", "unit = 1"),
            13,
            "same device",
        ),
        (
            seplos("") + &device("b", "jk-bms", ""),
            2,
            "conflicting line settings",
        ),
    ] {
        let problem = parse(&format!("{BUS}{rest}")).unwrap_err().to_string();
        assert!(
            problem.contains(expected) && problem.contains(&format!("cellbus.toml:{line}:")),
            "{rest}\n{problem}"
        );
    }
}

#[test]
fn a_stated_baud_settles_a_conflict() {
    let text = format!(
        "{BUS}baud = 9600\n{}{}",
        device("a", "seplos-v3", ""),
        device("b", "jk-bms", "")
    );
    assert_eq!(
        parse(&text).unwrap().buses[0].settings.line.unwrap().baud,
        9600
    );
}

#[test]
fn a_token_loses_its_newline_and_is_never_shown() {
    let folder = tempfile::tempdir().unwrap();
    let load = |content: &str| {
        std::fs::write(folder.path().join("token"), content).unwrap();
        Config::parse(
            &Source::new("c", "[http]\ntoken_file = 'token'"),
            folder.path(),
        )
    };
    let config = load("s3cret\r\n").unwrap();
    let token = config.http.token.as_ref().unwrap();
    assert!(token.matches(b"s3cret") && !token.matches(b"s3cre") && !token.matches(b""));
    assert!(!format!("{config:?}").contains("s3cret"));
    assert!(load("\n").unwrap_err().to_string().contains("is empty"));
}

#[test]
fn keys_for_bent_modbus_are_refused_where_they_cannot_work() {
    let tcp = BUS.replace("/dev/ttyUSB0", "tcp://127.0.0.1:502");
    let pack = |name, keys| device(name, "repey", keys);
    let cases = [
        (format!("{BUS}relaxed_length = true"), "tcp:// port only"),
        (
            tcp + &pack("a", "reply_crc = 'high-first'"),
            "only Modbus RTU has a CRC",
        ),
        (
            BUS.to_owned() + &device("a", "jbd", "reply_unit = 2"),
            "`reply_unit` is for Modbus",
        ),
        (
            BUS.to_owned() + &pack("a", "units = '1-2'\nreply_unit = 9"),
            "both come from unit 0x09",
        ),
        (
            BUS.to_owned() + &pack("a", "unit = 247") + &pack("b", "unit = 255\nreply_unit = 247"),
            "`b` and `a` would both come from unit 0xF7",
        ),
        (
            BUS.to_owned()
                + &pack("a", "reply_crc = 'high-first'")
                + &device("b", "jk-bms", "unit = 1"),
            "need the same `reply_unit` and `reply_crc`",
        ),
    ];
    for (text, words) in cases {
        let problem = parse(&text).unwrap_err().to_string();
        assert!(problem.contains(words), "{problem}");
    }
}

#[test]
fn a_map_s_reply_unit_must_stay_in_range_unless_the_device_states_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let map = "title = 't'\nunit = 0x81\nreply_unit = 0x51\n[[block]]\nname = 'b'\ntable = 'input'\n\
               points = [{ name = 'x', address = 0, type = 'u16' }]";
    std::fs::write(folder.path().join("m.toml"), map).unwrap();
    let reply_unit = |keys| {
        let source = Source::new("c", BUS.to_owned() + &device("a", "m.toml", keys));
        let config =
            Config::parse(&source, folder.path()).map_err(|problem| problem.to_string())?;
        Ok::<_, String>(config.buses[0].devices[0].settings.reply.unit)
    };
    assert_eq!(reply_unit("unit = 0x83"), Ok(0x53));
    assert_eq!(reply_unit("unit = 1\nreply_unit = 7"), Ok(7));
    assert!(reply_unit("unit = 1").unwrap_err().contains("leaves no id"));
}
