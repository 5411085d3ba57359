use std::time::Instant;

use super::*;
use crate::poll::testing::{block, block_of, map, millis, plan, seconds};

fn adaptive_plan(blocks: &[String]) -> AdaptivePlan {
    let map = map(blocks);
    AdaptivePlan::new(map.clone(), plan(&map))
}

/// The address and count of each request.
fn reads(plan: &AdaptivePlan) -> Vec<(u16, u16)> {
    let reads = plan.requests.iter().map(|request| request.read);
    reads.map(|read| (read.address, read.count)).collect()
}

fn serve(plan: &mut AdaptivePlan, index: usize) {
    let request = &mut plan.requests[index];
    request.support = request.support.after(SupportEvent::Served);
}

/// Whether a recheck at `now` has the first request, which is unsupported, tried again.
fn is_rechecked(plan: &mut AdaptivePlan, now: Instant) -> bool {
    plan.recheck_if_due(now);
    plan.requests[0].due.take().is_some()
}

/// Four live values that were refused together, and whose halves are served.
fn served_in_halves(now: Instant) -> AdaptivePlan {
    let mut plan = adaptive_plan(&[block("live", 0, 4)]);
    plan.split(0, now);
    serve(&mut plan, 0);
    serve(&mut plan, 1);
    plan
}

/// Eight values, of which the first four have been refused one by one.
fn half_refused(rate: &str, now: Instant) -> AdaptivePlan {
    let mut plan = adaptive_plan(&[block(rate, 0, 8)]);
    for index in [0, 0, 0, 2] {
        plan.split(index, now);
    }
    for index in 0..4 {
        plan.give_up(index, now);
    }
    assert_eq!(reads(&plan)[4], (4, 4));
    plan
}

#[test]
fn a_refused_request_is_halved_into_two_trials_that_are_due_at_once() {
    let now = Instant::now();
    let mut plan = adaptive_plan(&[block("live", 0, 8)]);
    plan.split(0, now);
    assert_eq!(reads(&plan), [(0, 4), (4, 4)]);
    for half in &plan.requests {
        assert_eq!(half.support, Support::Trial);
        assert_eq!(half.due, Some(now));
        assert_eq!(half.urgency, Urgency::Urgent);
    }
}

#[test]
fn a_request_is_cut_at_a_hole_rather_than_in_the_middle() {
    let points = "{ name = 'a', address = 0 }, { name = 'b', address = 2, count = 5, index = 'n' }";
    let mut plan = adaptive_plan(&[block_of("live", "main", points)]);
    assert_eq!(reads(&plan), [(0, 7)]);
    plan.split(0, Instant::now());
    assert_eq!(reads(&plan), [(0, 1), (2, 5)]);
}

#[test]
fn a_value_is_parted_from_its_scale_last_and_then_depends_on_it() {
    let points = "{ name = 'a', address = 0 }, { name = 'b', address = 1, factor = 'k' },
        { name = 'k', address = 2 }, { name = 'c', address = 3 }";
    let now = Instant::now();
    let mut plan = adaptive_plan(&[block_of("live", "main", points)]);
    plan.split(0, now);
    plan.split(1, now);
    assert_eq!(reads(&plan), [(0, 1), (1, 2), (3, 1)]);
    assert!(!plan.is_dependent(1));
    plan.split(1, now);
    assert_eq!(reads(&plan), [(0, 1), (1, 1), (2, 1), (3, 1)]);
    assert!(plan.is_dependent(1));
}

#[test]
fn one_value_is_never_divided() {
    let wide = block_of("live", "wide", "{ name = 'a', address = 0, type = 'u32' }");
    assert!(!adaptive_plan(&[wide]).is_divisible(0));
    assert!(adaptive_plan(&[block("live", 0, 2)]).is_divisible(0));
}

#[test]
fn served_neighbours_are_joined_again() {
    let mut plan = served_in_halves(Instant::now());
    let (second, read) = plan.next_join().unwrap();
    assert_eq!((read.address, read.count), (0, 4));
    plan.join(second);
    assert_eq!(reads(&plan), [(0, 4)]);
    assert_eq!(plan.next_join(), None);
}

#[test]
fn nothing_is_joined_while_the_search_goes_on() {
    let now = Instant::now();
    let mut plan = adaptive_plan(&[block("live", 0, 4)]);
    plan.split(0, now);
    plan.split(0, now);
    serve(&mut plan, 0);
    serve(&mut plan, 1);
    assert_eq!(plan.next_join(), None);
    plan.give_up(2, now);
    assert!(plan.next_join().is_some());
}

#[test]
fn a_refused_join_waits_for_the_next_recheck() {
    let now = Instant::now();
    let mut plan = served_in_halves(now);
    plan.keep_apart(1);
    assert_eq!(plan.next_join(), None);
    plan.recheck_if_due(now + seconds(120));
    assert!(plan.next_join().is_some());
}

#[test]
fn a_refusal_is_rechecked_after_two_minutes_and_then_at_doubling_intervals_up_to_an_hour() {
    let mut now = Instant::now();
    let mut plan = adaptive_plan(&[block("live", 0, 1)]);
    plan.give_up(0, now);
    for wait in [120, 240, 480, 960, 1920, 3600, 3600] {
        now += seconds(wait);
        assert!(!is_rechecked(&mut plan, now - millis(1)), "{wait}");
        assert!(is_rechecked(&mut plan, now), "{wait}");
    }
}

#[test]
fn a_refusal_of_what_was_served_before_is_rechecked_after_five_seconds() {
    let now = Instant::now();
    let mut plan = adaptive_plan(&[block("live", 0, 2)]);
    serve(&mut plan, 0);
    plan.split(0, now);
    plan.give_up(0, now);
    assert!(!is_rechecked(&mut plan, now + millis(4999)));
    assert!(is_rechecked(&mut plan, now + seconds(5)));
}

#[test]
fn a_settings_block_with_four_values_refused_and_none_served_is_searched_in_spare_time() {
    let now = Instant::now();
    let mut plan = half_refused("slow", now);
    assert!(plan.is_probably_absent(4));
    plan.split(4, now);
    assert_eq!(plan.requests[4].urgency, Urgency::Routine);
}

#[test]
fn one_served_value_has_the_rest_of_its_block_searched_at_once() {
    let now = Instant::now();
    let mut plan = half_refused("slow", now);
    plan.split(4, now);
    serve(&mut plan, 4);
    plan.make_trials_urgent(4);
    assert!(!plan.is_probably_absent(5));
    assert_eq!(plan.requests[5].urgency, Urgency::Urgent);
}

#[test]
fn a_live_block_is_always_searched_at_once() {
    assert!(!half_refused("live", Instant::now()).is_probably_absent(4));
}

#[test]
fn a_reset_forgets_every_refusal() {
    let mut plan = half_refused("live", Instant::now());
    plan.reset();
    assert_eq!(reads(&plan), [(0, 8)]);
    assert_eq!(plan.requests[0].support, Support::Planned);
}

#[test]
fn a_request_takes_the_mean_of_its_last_four_healthy_answers() {
    let mut plan = adaptive_plan(&[block("live", 0, 4)]);
    let read = plan.requests[0].read;
    for time in [900, 10, 20, 30, 40] {
        plan.measure(0, read, Took::Plain(millis(time)));
    }
    let half = Read { count: 2, ..read };
    plan.measure(0, half, Took::Plain(millis(500)));
    plan.measure(
        0,
        read,
        Took::WithCaution {
            until_answer: millis(20),
            until_believed: millis(500),
        },
    );
    plan.measure(0, read, Took::Disturbed);
    assert_eq!(plan.requests[0].times.mean(), Some(millis(25)));
}

fn unanswered_in_poll(at: Instant) -> Unanswered {
    Unanswered {
        at,
        in_poll: true,
        hung_up: false,
    }
}

#[test]
fn silence_is_a_refusal_after_four_polls_and_tries_between_polls_do_not_count() {
    let in_poll = unanswered_in_poll(Instant::now());
    let between = Unanswered {
        in_poll: false,
        ..in_poll
    };
    let mut silence = Silence::None;
    for unanswered in [in_poll, in_poll, between, in_poll, between] {
        silence = silence.after(unanswered, Duration::ZERO);
    }
    assert!(!silence.is_refusal());
    assert!(silence.after(in_poll, Duration::ZERO).is_refusal());
}

#[test]
fn doubt_of_the_device_reopens_an_ignored_request_but_not_one_that_it_hangs_up_on() {
    let since = Instant::now();
    assert!(!Silence::Ignored { since, polls: 4 }.doubted().is_refusal());
    assert!(Silence::HungUp { since, polls: 4 }.doubted().is_refusal());
}

#[test]
fn one_slow_first_answer_is_forgotten_at_the_next_prompt_one_even_while_listening_on() {
    let map = map(&[block("live", 0, 2)]);
    let mut adaptive = AdaptivePlan::new(map.clone(), plan(&map));
    let read = adaptive.requests[0].read;
    let planned = adaptive.estimate(read);
    adaptive.measure(0, read, Took::Plain(planned + millis(300)));
    assert_eq!(adaptive.excess.least(), Some(millis(300)));
    adaptive.measure(
        0,
        read,
        Took::WithCaution {
            until_answer: planned,
            until_believed: planned + millis(100),
        },
    );
    assert_eq!(adaptive.excess.least(), Some(millis(0)));
}
