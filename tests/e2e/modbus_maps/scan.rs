//! `scan` on these makes, and with maps of the user's.

use super::{Changing, VOLTAGE, holding};
use crate::support::expect::{read, values};
use crate::support::{Simulator, cellbus, run};

#[test]
fn makes_at_units_of_their_own_are_found_with_no_hint() {
    for (map, port, unit, words) in [
        ("daly-modbus-81", "rtu+tcp", 129, "ESS-SIMULATED"),
        ("renogy", "rtu+tcp", 49, "current_step"),
        ("sunspec", "tcp", 71, "model SIMULATED"),
    ] {
        let simulator = Simulator::start(&format!(
            "--port {port}://127.0.0.1:0 --map {map} --unit {unit}"
        ));
        let config = run(&mut cellbus(&["scan", "--port", &simulator.port])).stdout;
        let entry = format!("map = \"{map}\"\nunit = {unit}\n");
        assert!(
            config.ends_with(&entry) && config.contains(words),
            "{config}"
        );
    }
}

#[test]
fn a_users_map_is_tried_and_a_device_that_fits_two_is_said_to() {
    let folder = tempfile::tempdir().unwrap();
    let map = |signatures| {
        format!(
            "title = 'Own'\nsignatures = [{signatures}]\n[[block]]\nname = 'live'\ntable = 'holding'\n\
         points = [{{ name = 'voltage', address = 9000, type = 'u16', unit = 'V' }}]"
        )
    };
    for (name, signatures) in [
        ("own", "'voltage == 48'"),
        ("twin", "'voltage > 0'"),
        ("other", "'voltage == 1'"),
        ("bare", ""),
    ] {
        std::fs::write(folder.path().join(format!("{name}.toml")), map(signatures)).unwrap();
    }
    let port = Changing::start(holding(9000, [48]));
    let scan = |maps: [&str; 2]| {
        let flags = maps.map(|name| format!("--map={name}.toml"));
        run(
            cellbus(&["scan", "--port", &port.fake.port, "--units", "1"])
                .args(flags)
                .current_dir(&folder),
        )
    };
    let config = scan(["other", "own"]).stdout;
    assert!(
        config.contains("name = \"own-1\"") && !config.contains("cannot tell"),
        "{config}"
    );
    read(&config, &[]).expect(&values(&[(VOLTAGE, 48.0)]));
    let both = scan(["own", "twin"]).stdout;
    assert!(
        both.contains("twin.toml`, and the scan cannot tell"),
        "{both}"
    );
    let refused = scan(["own", "bare"]);
    assert!(
        refused.code == Some(2) && refused.stderr.contains("no `signatures`"),
        "{refused:?}"
    );
}
