use super::*;
use crate::config::Port;
use crate::map::{Read, Table};
use crate::protocol::Cure;
use crate::protocol::framing::Message;
use crate::protocol::framing::tests::{JK_LIVE, built_in, described, object};

const TIMEOUT: Duration = Duration::from_millis(500);
const SHORT: Read = Read {
    table: Table::Holding,
    address: 0,
    count: 1,
};
/// Its reply has the key of `SHORT`'s.
const OTHER_SHORT: Read = Read {
    address: 9,
    ..SHORT
};
const LONG: Read = Read { count: 2, ..SHORT };

/// A matcher on a clock of its own, whose requests go to unit 1.
struct Line {
    matcher: ReplyMatcher,
    framing: Framing,
    unit: u8,
    transaction: u16,
    now: Instant,
}

impl Line {
    fn new(framing: Framing) -> Self {
        let port = if framing == Framing::Modbus(ModbusFraming::Tcp) {
            Port::Tcp
        } else {
            Port::RawTcp
        };
        let settings = BusSettings::for_port("bus", port(String::new()));
        let matcher = ReplyMatcher::new(&settings, TrafficMonitor::new("bus", None));
        Self {
            matcher,
            framing,
            unit: 1,
            transaction: 0,
            now: Instant::now(),
        }
    }

    fn rtu() -> Self {
        Self::new(Framing::RTU)
    }

    fn send(&mut self, read: Read, reply_use: ReplyUse) {
        let mut request = Request::reading(self.framing.clone(), self.unit, read);
        if self.matcher.checks_transactions() {
            self.transaction += 1;
            request.key.transaction = self.transaction;
        }
        self.matcher.sent = self
            .framing
            .frame(self.transaction, self.unit, Message::Read(read));
        let exchange = Exchange {
            request,
            reply_use,
            timeout: TIMEOUT,
            reply_time: Duration::ZERO,
        };
        self.matcher.begin(exchange, self.now);
    }

    fn ask(&mut self, read: Read) {
        self.send(read, ReplyUse::Data);
    }

    /// A reply whose data is all `byte`.
    fn reply(&self, unit: u8, read: Read, byte: u8) -> Vec<u8> {
        let data = vec![byte; read.bytes()];
        self.framing
            .frame(self.transaction, unit, Message::Data { read, data: &data })
    }

    fn refusal(&self, code: u8) -> Vec<u8> {
        let key = self.framing.reply_key(SHORT);
        self.framing
            .frame(self.transaction, 1, Message::Refusal { key, code, form: 0 })
    }

    fn receive_after(&mut self, milliseconds: u64, bytes: &[u8]) {
        self.now += Duration::from_millis(milliseconds);
        self.matcher
            .feed(&mut bytes.to_vec(), self.now, MoreBytes::WillNotCome);
    }

    fn receive(&mut self, bytes: &[u8]) {
        self.receive_after(10, bytes);
    }

    fn answer(&mut self, read: Read, byte: u8) {
        self.receive(&self.reply(1, read, byte));
    }

    /// Waits as long as the matcher wants to, and gives the last byte of the answer.
    fn finish(&mut self) -> Result<u8, Failure> {
        self.now = self.now.max(self.matcher.deadline().unwrap_or(self.now));
        self.matcher.finish(self.now)?;
        Ok(self.matcher.answer.last().copied().unwrap_or(0))
    }

    fn time_out(&mut self, read: Read) {
        self.ask(read);
        assert_eq!(self.finish(), Err(Failure::Silence));
    }

    /// The reply to `SHORT` never came, and a sync read with another key has been answered since.
    fn overtaken() -> Self {
        let mut line = Self::rtu();
        line.time_out(SHORT);
        line.send(LONG, ReplyUse::Resynchronisation);
        line.answer(LONG, 0);
        line.finish().unwrap();
        line
    }

    fn standing(&mut self, read: Read) -> Standing {
        let unit = self.matcher.unit(self.framing.unit_id(self.unit), self.now);
        unit.outstanding.standing(self.framing.reply_key(read))
    }
}

#[test]
fn a_reply_that_fits_is_the_answer_at_once_through_echo_and_junk() {
    let mut line = Line::rtu();
    line.ask(SHORT);
    line.receive(&[&line.matcher.sent[..], &[0, 0xFF], &line.reply(1, SHORT, 7)].concat());
    assert_eq!(line.matcher.deadline(), None);
    assert_eq!(line.finish(), Ok(7));
    let counts = line.matcher.monitor.traffic;
    assert_eq!((counts.echoes, counts.junk_bytes), (1, 2));
    assert_eq!(line.standing(SHORT), Standing::Clear);
}

#[test]
fn with_no_answer_the_failure_says_what_came_instead() {
    let reply = Line::rtu().reply(1, LONG, 7);
    let mut flipped = reply.clone();
    flipped[4] ^= 1;
    for (bytes, failure) in [
        (vec![0xFF; 3], Failure::Silence),
        (vec![0xFF; 4], Failure::Garbage),
        (
            Framing::RTU.frame(0, 1, Message::Read(LONG)),
            Failure::EchoOnly,
        ),
        (flipped, Failure::Crc),
        (reply[..5].to_vec(), Failure::Truncated),
        (
            Line::rtu().reply(2, LONG, 7),
            Failure::Bent(Cure {
                reply_unit: Some(2),
                ..Cure::default()
            }),
        ),
        (Line::rtu().reply(1, SHORT, 7), Failure::WrongLength),
        (
            Line::rtu().refusal(2),
            Failure::Refused(Refusal::Address, 2),
        ),
    ] {
        let mut line = Line::rtu();
        line.ask(LONG);
        line.receive(&bytes);
        assert_eq!(line.finish(), Err(failure));
    }
}

#[test]
fn an_unanswered_request_is_owed_until_its_late_reply_comes() {
    let mut line = Line::rtu();
    line.time_out(SHORT);
    assert_eq!(
        [line.standing(OTHER_SHORT), line.standing(LONG)],
        [Standing::Owed, Standing::Clear]
    );
    line.answer(SHORT, 7);
    assert_eq!(line.matcher.monitor.traffic.late, 1);
    assert_eq!(line.standing(SHORT), Standing::Clear);
}

#[test]
fn a_late_reply_is_never_the_answer_to_a_later_request_with_its_key() {
    let mut line = Line::rtu();
    line.time_out(SHORT);
    line.ask(OTHER_SHORT);
    line.answer(SHORT, 7);
    assert_eq!(line.finish(), Err(Failure::Late));
}

#[test]
fn an_answered_sync_read_with_another_key_leaves_the_late_reply_only_in_doubt() {
    assert_eq!(Line::overtaken().standing(SHORT), Standing::Overtaken);
}

#[test]
fn an_answer_in_doubt_is_believed_only_after_listening_on() {
    let mut line = Line::overtaken();
    line.ask(OTHER_SHORT);
    line.answer(OTHER_SHORT, 8);
    assert!(line.matcher.deadline() > Some(line.now));
    assert_eq!(line.finish(), Ok(8));
}

#[test]
fn an_answer_in_doubt_is_dropped_if_a_second_one_differs() {
    let mut line = Line::overtaken();
    line.ask(OTHER_SHORT);
    line.answer(SHORT, 7);
    line.answer(OTHER_SHORT, 8);
    assert_eq!(line.finish(), Err(Failure::Ambiguous));
}

#[test]
fn an_answer_in_doubt_is_dropped_if_it_is_slow_or_comes_with_a_damaged_one() {
    let mut line = Line::overtaken();
    line.ask(OTHER_SHORT);
    line.receive_after(400, &line.reply(1, SHORT, 7));
    assert_eq!(line.finish(), Err(Failure::Ambiguous));

    let mut line = Line::overtaken();
    line.ask(OTHER_SHORT);
    line.answer(SHORT, 7);
    line.receive(&[1, 3, 2, 8, 8, 0xFF, 0xFF]);
    assert_eq!(line.finish(), Err(Failure::Crc));
}

#[test]
fn a_reply_under_another_units_id_does_not_settle_what_that_unit_owes() {
    let mut line = Line::rtu();
    line.time_out(SHORT);
    line.unit = 2;
    line.ask(SHORT);
    line.answer(SHORT, 7);
    assert!(line.finish().is_err());
    line.unit = 1;
    assert_eq!(line.standing(SHORT), Standing::Owed);
}

#[test]
fn the_real_reply_may_follow_a_refusal() {
    let mut line = Line::rtu();
    line.ask(SHORT);
    line.receive(&line.refusal(6));
    assert_eq!(line.finish(), Err(Failure::Refused(Refusal::Busy, 6)));
    assert_eq!(line.standing(SHORT), Standing::Stray);
}

#[test]
fn a_surplus_reply_with_other_data_shows_a_shift_and_a_mere_copy_does_not() {
    for (byte, shifts) in [(7, 0), (8, 1)] {
        let mut line = Line::rtu();
        line.ask(SHORT);
        line.answer(SHORT, 7);
        assert_eq!(line.finish(), Ok(7));
        line.answer(SHORT, byte);
        assert_eq!(line.matcher.shifts.len(), shifts);
    }
}

#[test]
fn another_masters_request_with_the_same_key_spoils_the_answer() {
    let mut line = Line::rtu();
    line.ask(SHORT);
    line.receive(&Framing::RTU.frame(0, 1, Message::Read(OTHER_SHORT)));
    line.answer(SHORT, 7);
    assert_eq!(line.finish(), Err(Failure::OtherMaster));
    assert!(!line.matcher.hears_other_master(line.now + RECENT));
}

#[test]
fn a_frame_that_a_banks_master_sends_unasked_shows_that_master() {
    let mut line = Line::rtu();
    line.receive(&built_in("jk-frames").frame(
        0,
        0,
        Message::Data {
            read: JK_LIVE,
            data: &[],
        },
    ));
    assert!(line.matcher.hears_other_master(line.now));
}

#[test]
fn what_is_outstanding_survives_a_reload() {
    let saved = SavedOutstanding::default();
    let mut before = Line::rtu();
    before.ask(SHORT);
    before.matcher.save(&saved, before.now);
    let mut after = Line::rtu();
    after.matcher.restore(&saved);
    assert_eq!(after.standing(SHORT), Standing::Owed);
}

#[test]
fn a_transaction_id_tells_a_late_reply_from_the_answer() {
    let mut line = Line::new(Framing::Modbus(ModbusFraming::Tcp));
    line.time_out(SHORT);
    let late = line.reply(1, SHORT, 7);
    line.ask(SHORT);
    line.receive(&late);
    line.answer(SHORT, 8);
    assert_eq!(line.matcher.deadline(), None);
    assert_eq!(line.finish(), Ok(8));
}

#[test]
fn a_tcp_reply_that_the_start_of_a_late_one_completes_is_dropped_but_not_data_that_only_resembles_one()
 {
    let read = Read { count: 4, ..SHORT };
    for (length, outcome) in [(5, Err(Failure::Truncated)), (0, Ok(9))] {
        let mut line = Line::new(Framing::Modbus(ModbusFraming::Tcp));
        line.time_out(SHORT);
        line.ask(read);
        let data = [0, 1, 0, 0, 0, length, 1, 9];
        line.receive(
            &line
                .framing
                .frame(2, 1, Message::Data { read, data: &data }),
        );
        assert_eq!(line.finish(), outcome);
    }
}

#[test]
fn any_unit_answers_a_broadcast_and_only_the_one_asked_answers_anything_else() {
    for (unit, outcome) in [(0, Ok(7)), (1, Err(Failure::WrongUnit(5)))] {
        let mut line = Line {
            unit,
            ..Line::new(built_in("ea"))
        };
        line.ask(object(71, 6));
        line.receive(&line.reply(5, object(71, 6), 7));
        assert_eq!(line.finish(), outcome);
    }
}

#[test]
fn an_error_that_also_comes_unasked_does_not_end_the_wait() {
    let mut line = Line::new(built_in("ea"));
    line.ask(object(71, 6));
    line.receive(&line.refusal(1));
    line.answer(object(71, 6), 7);
    assert_eq!(line.finish(), Ok(7));
}

#[test]
fn replies_that_do_not_name_their_command_are_known_by_their_length() {
    let mut line = Line::new(described("ydt1363"));
    line.time_out(object(0x42, 2));
    line.ask(object(0x44, 2));
    line.answer(object(0x42, 2), 7);
    assert_eq!(line.finish(), Err(Failure::Late));
}

#[test]
fn a_frame_of_another_length_does_not_settle_a_request_whose_reply_names_no_command() {
    let mut line = Line::new(described("ydt1363"));
    line.ask(object(0x42, 2));
    line.answer(object(0x44, 3), 7);
    assert_eq!(
        line.finish(),
        Err(Failure::Misfit(crate::map::Misfit::Length {
            expected: 2,
            received: 3
        }))
    );
    assert_eq!(line.standing(object(0x51, 2)), Standing::Owed);
}

#[test]
fn the_pause_after_a_suspected_copy_counts_from_when_the_request_has_left() {
    let mut line = Line::rtu();
    line.ask(SHORT);
    line.answer(SHORT, 7);
    assert_eq!(line.finish(), Ok(7));
    let sending = line.now;
    line.now += Duration::from_millis(80);
    line.ask(OTHER_SHORT);
    let sent_at = std::mem::replace(&mut line.now, sending);
    line.answer(SHORT, 7);
    assert!(line.matcher.deadline() > Some(sent_at));
}

#[test]
fn a_false_length_is_seen_through_however_the_bytes_are_split() {
    for length in [0, 3, 6, 200, 0x0700] {
        let mut line = Line::new(Framing::Modbus(ModbusFraming::Tcp));
        line.matcher.forms.relaxed_length = true;
        line.ask(LONG);
        let mut reply = line.reply(1, LONG, 7);
        framing::modbus::tcp::state_length(&mut reply, length);
        let mut inbox = Vec::new();
        for byte in reply {
            inbox.push(byte);
            line.matcher.feed(&mut inbox, line.now, MoreBytes::MayCome);
        }
        assert_eq!(line.finish(), Ok(7), "{length}");
    }
}

#[test]
fn a_late_long_refusal_takes_no_byte_of_the_reply_behind_it() {
    let mut line = Line::new(Framing::Modbus(ModbusFraming::Tcp));
    line.time_out(SHORT);
    let mut refusal = line.refusal(2);
    refusal[5] += 1;
    line.ask(LONG);
    line.receive(&[refusal, line.reply(1, LONG, 7)].concat());
    assert_eq!(line.finish(), Ok(7));
    assert_eq!(line.matcher.monitor.traffic.late, 1);
}
