//! What the clients of a shared bus get of it, and what they leave to the polls, measured in virtual time.

use std::time::Duration;

use cellbus::link::now;
use cellbus::poll::ReadFailure;
use cellbus::store::Quality;

use super::client::{Outcome, Question};
use super::line::Line;
use super::rig::{RTU, Rig, TCP};
use super::schedule::{FOREVER, asked_in, count, map};
use super::{on_virtual_clock, pass};

const LIVE: (&str, u16, u16) = ("live", 0, 20);
const WIDE: Question = Question {
    unit: 1,
    address: 30,
    count: 30,
};

const fn single(address: u16) -> Question {
    Question {
        unit: 1,
        address,
        count: 1,
    }
}

/// Asks again as soon as it is answered, and gives every outcome of the next `seconds`.
async fn hammer(rig: &Rig, question: Question, seconds: u64) -> Vec<Outcome> {
    ask_in_turn(rig, std::iter::repeat(question), seconds).await
}

/// Any data must be right, and unit 1 must stay up.
async fn ask_in_turn(
    rig: &Rig,
    questions: impl Iterator<Item = Question>,
    seconds: u64,
) -> Vec<Outcome> {
    let (end, mut outcomes) = (now() + Duration::from_secs(seconds), Vec::new());
    for question in questions.take_while(|_| now() < end) {
        let asked = now();
        let outcome = question.ask(&rig.control()).await.unwrap();
        if let Ok(data) = &outcome {
            let pack = rig.world().units[&question.unit].pack();
            assert!(
                question.is_answered_by(data, |_| pack, asked),
                "{question:?} gave {data:02X?}"
            );
        }
        assert!(rig.devices[0].state().up);
        // The way to a real client and back, and its pause before a retry.
        pass(if outcome.is_ok() { 0.001 } else { 0.02 }).await;
        outcomes.push(outcome);
    }
    outcomes
}

/// The polls of unit 1 in a minute without clients, and in one with two of them; then those clients' outcomes.
async fn polls_beside(rig: &Rig, questions: [Question; 2]) -> (usize, usize, [Vec<Outcome>; 2]) {
    pass(5.0).await;
    let alone = count(&asked_in(rig, 60.0).await, 1, 0);
    let (asked, first, second) = tokio::join!(
        asked_in(rig, 60.0),
        hammer(rig, questions[0], 60),
        hammer(rig, questions[1], 60)
    );
    let whole_polls = asked
        .iter()
        .filter(|asked| (asked.unit, asked.address, asked.count) == (1, 0, LIVE.2));
    (alone, whole_polls.count(), [first, second])
}

#[test]
fn polls_keep_their_rate_on_a_bus_with_room_and_clients_get_the_rest() {
    // The polls take about a sixth, two thirds and five sixths of the bus.
    for (units, least_reads) in [("1", 900), ("'1-4'", 250), ("'1-5'", 130)] {
        on_virtual_clock(async {
            let rig = Rig::start(
                &map(&[LIVE]),
                &format!("unit = {units}\ninterval = '210ms'"),
            )
            .await;
            let (alone, shared, outcomes) = polls_beside(&rig, [WIDE; 2]).await;
            let reads = outcomes
                .iter()
                .flatten()
                .filter(|outcome| outcome.is_ok())
                .count();
            assert!(
                alone >= 285 && shared + 1 >= alone && reads >= least_reads,
                "{units}: {alone}, {shared}, {reads}"
            );
        });
    }
}

#[test]
fn on_a_full_bus_clients_take_turns_in_a_quarter_of_the_time() {
    on_virtual_clock(async {
        let rig = Rig::start(&map(&[LIVE]), "unit = '1-3'\ninterval = '1ms'").await;
        let (alone, shared, [wide, narrow]) =
            polls_beside(&rig, [WIDE, Question { count: 1, ..WIDE }]).await;
        let left = shared as f64 / alone as f64;
        assert!((0.745..0.85).contains(&left), "{left}");
        assert!(wide.len() > 100 && wide.len().abs_diff(narrow.len()) <= 1);
    });
}

#[test]
fn reads_that_a_device_ignores_leave_the_polls_three_quarters_and_others_their_turn() {
    for interval in ["1ms", "100ms"] {
        on_virtual_clock(async {
            let rig =
                Rig::start(&map(&[LIVE]), &format!("unit = 1\ninterval = '{interval}'")).await;
            rig.world().ignores = |address, _| address == 500;
            assert!(WIDE.ask(&rig.control()).await.unwrap().is_ok());
            let (alone, shared, [ignored, served]) = polls_beside(
                &rig,
                [
                    Question {
                        address: 500,
                        count: 3,
                        ..WIDE
                    },
                    WIDE,
                ],
            )
            .await;
            assert!(
                shared as f64 >= alone as f64 * 0.745,
                "{interval}: {shared} of {alone}"
            );
            assert!(ignored.iter().all(Result::is_err));
            assert!(
                served.len() > 30 && served.iter().all(Result::is_ok),
                "{served:?}"
            );
            assert!(rig.devices[0].state().error.is_none());
        });
    }
}

#[test]
fn a_dead_device_costs_no_polls_however_often_it_is_asked_and_is_served_when_it_returns() {
    on_virtual_clock(async {
        let rig = Rig::start(&map(&[LIVE]), "unit = '1-2'\ninterval = '150ms'").await;
        rig.world().dead_until.insert(2, now() + FOREVER);
        let dead = Question { unit: 2, ..WIDE };
        let (alone, shared, [failed, _]) = polls_beside(&rig, [dead; 2]).await;
        assert!(shared + 2 >= alone, "{shared} of {alone}");
        assert!(failed.len() > 1000 && failed.iter().all(Result::is_err));
        rig.world().dead_until.clear();
        // Its lost replies stay in doubt for 30 s.
        assert!(hammer(&rig, dead, 32).await.last().unwrap().is_ok());
    });
}

#[test]
fn slow_blocks_go_before_clients() {
    on_virtual_clock(async {
        let rig = Rig::start(
            &map(&[LIVE, ("slow", 24, 4)]),
            "unit = 1\ninterval = '500ms'\nslow_interval = '2s'",
        )
        .await;
        pass(1.0).await;
        let (asked, _) = tokio::join!(asked_in(&rig, 60.0), hammer(&rig, WIDE, 60));
        assert!(count(&asked, 1, 24) >= 27, "{}", count(&asked, 1, 24));
    });
}

#[test]
fn a_read_whose_client_has_gone_is_not_sent() {
    on_virtual_clock(async {
        let rig = Rig::start(&map(&[LIVE]), "unit = 1").await;
        pass(1.0).await;
        drop(WIDE.ask(&rig.control()));
        assert_eq!(count(&asked_in(&rig, 5.0).await, 1, WIDE.address), 0);
    });
}

#[test]
fn a_reply_that_comes_late_and_out_of_order_is_not_given_to_the_next_read() {
    for delay in (220..900).step_by(40).map(Duration::from_millis) {
        on_virtual_clock(async {
            let rig = Rig::start(&map(&[LIVE]), "unit = 1\ninterval = '800ms'").await;
            pass(1.0).await;
            let questions = || (30..40).cycle().map(single);
            let prompt = ask_in_turn(&rig, questions(), 2).await;
            assert!(prompt.iter().all(Result::is_ok));
            rig.world().holds_back = Box::new(move |address| (address >= 30).then_some(delay));
            let late = ask_in_turn(&rig, questions(), 10).await;
            assert!(late.iter().all(Result::is_err), "{delay:?}");
        });
    }
}

#[test]
fn a_read_whose_length_is_in_doubt_is_fetched_within_a_request_of_the_map_or_not_at_all() {
    on_virtual_clock(async {
        let rig = Rig::start(&map(&[LIVE]), "unit = 1\ninterval = '1s'").await;
        rig.world().ignores = |address, _| address == 500;
        pass(1.0).await;
        assert!(single(500).ask(&rig.control()).await.unwrap().is_err());
        pass(10.0).await;
        let (asked, mapped, unmapped) = tokio::join!(
            asked_in(&rig, 5.0),
            hammer(&rig, single(7), 5),
            hammer(&rig, single(30), 5)
        );
        assert!(mapped.iter().all(Result::is_ok));
        assert!(
            unmapped
                .iter()
                .all(|outcome| *outcome == Err(ReadFailure::InDoubt))
        );
        assert!(
            asked
                .iter()
                .all(|asked| (asked.address, asked.count) == (0, LIVE.2))
        );
        pass(15.0).await;
        assert!(hammer(&rig, single(30), 1).await.iter().all(Result::is_ok));
    });
}

/// How a device treats reads from address 500 on.
const TROUBLES: [fn(&mut Line); 3] = [
    |line| line.ignores = |address, _| address >= 500,
    |line| line.thinks = |address| Duration::from_millis(if address >= 500 { 520 } else { 0 }),
    |line| {
        line.holds_back = Box::new(|address| (address >= 500).then_some(Duration::from_millis(520)))
    },
];

#[test]
fn a_client_whose_reads_keep_timing_out_is_held_back_and_the_values_stay_fresh() {
    // With a map of one register, the polls have no other length to turn to.
    for (port, live) in [(RTU, LIVE), (RTU, ("live", 0, 1)), (TCP, LIVE)] {
        for trouble in TROUBLES {
            on_virtual_clock(async {
                let rig = Rig::start_on(port, &map(&[live]), "unit = 1\ninterval = '800ms'").await;
                trouble(&mut rig.world());
                pass(1.0).await;
                let scan = (500..60_000).cycle().map(single);
                let watched = scan.inspect(|_| {
                    assert_eq!(rig.qualities(0)[0], Quality::Good, "{port}, {live:?}")
                });
                let (asked, _) =
                    tokio::join!(asked_in(&rig, 200.0), ask_in_turn(&rig, watched, 200));
                let sent = asked.iter().filter(|asked| asked.address >= 500).count();
                assert!((3..=7).contains(&sent), "{port}, {live:?}: {sent}");
            });
        }
    }
}

#[test]
fn a_read_that_keeps_timing_out_is_sent_ever_more_seldom_while_others_go_on() {
    on_virtual_clock(async {
        let rig = Rig::start_on(TCP, &map(&[LIVE]), "unit = 1\ninterval = '800ms'").await;
        rig.world().ignores = |address, _| address == 500;
        pass(1.0).await;
        assert!(hammer(&rig, single(30), 1).await[0].is_ok());
        let (asked, _, known, mapped, new) = tokio::join!(
            asked_in(&rig, 100.0),
            hammer(&rig, single(500), 100),
            hammer(&rig, single(30), 100),
            hammer(&rig, single(7), 100),
            async {
                pass(1.0).await;
                hammer(&rig, single(31), 99).await
            }
        );
        assert_eq!(count(&asked, 1, 500), 3);
        assert!(known.iter().chain(&mapped).all(Result::is_ok));
        assert_eq!(new[0], Err(ReadFailure::Busy));
        assert!(
            new.iter()
                .skip_while(|outcome| outcome.is_err())
                .all(Result::is_ok)
        );
        assert!(new.last().unwrap().is_ok());

        rig.world().ignores = |_, _| false;
        pass(120.0).await;
        assert!(hammer(&rig, single(500), 1).await.iter().all(Result::is_ok));
    });
}

#[test]
fn reads_that_used_to_be_answered_may_be_retried_but_cannot_crowd_out_the_polls() {
    on_virtual_clock(async {
        let rig = Rig::start_on(TCP, &map(&[LIVE]), "unit = 1\ninterval = '800ms'").await;
        pass(1.0).await;
        let questions = || (500..540).cycle().map(single);
        assert!(
            ask_in_turn(&rig, questions(), 2)
                .await
                .iter()
                .all(Result::is_ok)
        );
        TROUBLES[0](&mut rig.world());
        assert!(single(500).ask(&rig.control()).await.unwrap().is_err());
        rig.world().ignores = |_, _| false;
        assert!(single(500).ask(&rig.control()).await.unwrap().is_ok());

        TROUBLES[1](&mut rig.world());
        let watched = questions().inspect(|_| assert_eq!(rig.qualities(0)[0], Quality::Good));
        ask_in_turn(&rig, watched, 60).await;
    });
}
