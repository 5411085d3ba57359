use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;

use super::*;
use crate::config::tests::parse;
use crate::link::{LOOKUP_TIMEOUT, LinkError, Receiver, now};
use crate::poll::BusTask;
use crate::protocol::Seen;

/// One device behind a socket that accepts and never answers.
fn silent_site() -> (Config, TcpListener) {
    let peer = TcpListener::bind("127.0.0.1:0").unwrap();
    let text = format!(
        "http.listen = '127.0.0.1:0'\nbus = [{{ name = 'b', port = 'tcp://{}' }}]\n\
         device = [{{ name = 'd', bus = 'b', map = 'seplos-v3' }}]",
        peer.local_addr().unwrap()
    );
    (parse(&text).unwrap(), peer)
}

async fn healthz(address: SocketAddr) -> String {
    let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
    let mut answer = String::new();
    stream
        .write_all(b"GET /healthz HTTP/1.0\r\n\r\n")
        .await
        .unwrap();
    stream.read_to_string(&mut answer).await.unwrap();
    answer[9..12].to_owned()
}

#[tokio::test]
async fn a_stuck_bus_starves_the_watchdog_and_fails_healthz_but_a_dead_port_does_not() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket.set_nonblocking(true).unwrap();
    let systemd = Systemd::new(Some(path.as_os_str()), Some(Duration::from_secs(60)));

    let Prepared {
        assigned_buses,
        publication,
        ..
    } = prepare(silent_site().0, &[], None, Arc::default()).unwrap();
    let AssignedBus { bus, devices } = assigned_buses[0].clone();
    let is_stuck = Arc::new(AtomicBool::new(false));
    let hangs = is_stuck.clone();
    let receiver = Receiver::with_dial(bus.settings.clone(), move || {
        if hangs.load(Ordering::SeqCst) {
            Box::pin(std::future::pending())
        } else {
            Box::pin(async { Err(LinkError::new("unplugged")) })
        }
    });
    let (_control, control) = mpsc::channel(1);
    let task = BusTask {
        bus,
        devices,
        events: Arc::default(),
        goal: Goal::KeepPolling,
        observer: None,
        control,
    };
    tokio::spawn(task.run(receiver, Default::default()));
    let site = publication.site.clone();
    let address = publication.listener.local_addr().unwrap();
    let publications = watch::Sender::new(Arc::new(publication));
    tokio::spawn(http::serve(publications.subscribe()));

    for (stuck, message, status) in [(false, "WATCHDOG=1\n", "200"), (true, "", "503")] {
        is_stuck.store(stuck, Ordering::SeqCst);
        tokio::time::pause();
        tokio::time::sleep(Duration::from_secs(600)).await;
        tokio::time::resume();
        systemd.check(&site);
        let mut buffer = [0; 64];
        let length = socket.recv(&mut buffer).unwrap_or(0);
        assert_eq!(
            (&buffer[..length], &*healthz(address).await),
            (message.as_bytes(), status)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_slowest_name_lookups_do_not_pass_for_a_stuck_bus() {
    for keys in ["mode = 'listen'", "timeout = '50ms'"] {
        let text = format!(
            "bus = [{{ name = 'b', port = 'rtu+tcp://battery.test:4196', {keys} }}]\n\
             device = [{{ name = 'd', bus = 'b', map = 'seplos-v3' }}]"
        );
        let mut fleet = Fleet::new(Goal::KeepPolling, None).with_ports(|settings| {
            Receiver::with_dial(settings, || {
                Box::pin(async {
                    tokio::time::sleep(LOOKUP_TIMEOUT).await;
                    Err(LinkError::new("timed out"))
                })
            })
        });
        let site = fleet.start(&parse(&text).unwrap().buses).await;
        for second in 0..200 {
            tokio::time::sleep(Duration::from_secs(1)).await;
            assert!(!site.buses[0].is_stalled(now()), "{keys}, after {second} s");
        }
    }
}

#[tokio::test]
async fn a_bus_task_that_dies_ends_the_daemon() {
    struct Fatal;
    impl Observer for Fatal {
        fn saw(&self, _: &Seen) {
            panic!("a bug in a bus task");
        }
    }
    let (config, _peer) = silent_site();
    let daemon = run(
        config,
        Options {
            observer: Some(Arc::new(Fatal)),
            ..Options::default()
        },
    );
    let outcome = tokio::time::timeout(Duration::from_secs(60), daemon)
        .await
        .unwrap();
    assert!(
        matches!(outcome, Err(Error::Broken("a bus task died"))),
        "{outcome:?}"
    );
}
