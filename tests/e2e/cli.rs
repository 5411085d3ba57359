//! The commands' output and exit statuses.

use crate::support::{Fake, Memory, Transport, cellbus, run};

#[test]
fn read_prints_a_table_or_json_and_exits_1_for_a_silent_unit() {
    let folder = tempfile::tempdir().unwrap();
    let map = "title = 'Acme'\n[[block]]\nname = 'b'\ntable = 'input'\npoints = [{ name = 'voltage', address = 7, type = 'u16', scale = 0.01, unit = 'V' }]";
    std::fs::write(folder.path().join("acme.toml"), map).unwrap();
    for transport in Transport::ALL {
        let fake = Fake::serving(transport, 3, Memory::default().with(4, 7, [9973]));
        let read = |more: &[&str]| {
            run(cellbus(&["read", "--port", &fake.port, "--map", "acme.toml"])
                .args(more)
                .current_dir(&folder))
        };
        let table = read(&["--unit", "3"]);
        assert!(table.code == Some(0) && table.stdout.contains("voltage  99.73 V"), "{table:?}");
        let json: serde_json::Value = serde_json::from_str(&read(&["--unit", "3", "--json"]).stdout).unwrap();
        assert_eq!((&json[0]["up"], &json[0]["points"][0]["value"]), (&true.into(), &99.73.into()));
        let silent = read(&["--unit", "4", "--timeout", "20ms"]);
        assert!(silent.code == Some(1) && silent.stderr.contains("nothing heard"), "{silent:?}");
    }
}
