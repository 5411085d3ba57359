use super::*;
use crate::import::spelling::formula::Linear;
use crate::import::spelling::order::Order;

#[track_caller]
fn assert_claims(cases: &[(&str, &[Claim])]) {
    for (text, expected) in cases {
        assert_eq!(claims(text), *expected, "{text}");
    }
}

#[test]
fn scales() {
    use Claim::*;
    assert_claims(&[
        ("0.1V", &[Step(0.1, Some("V"))]),
        ("Pack current (10 mA)", &[Step(10.0, Some("mA"))]),
        ("in steps of 0.01 Hz", &[Step(0.01, Some("Hz"))]),
        ("Voltage * 0.1 (V)", &[Step(0.1, None), Unit("V")]),
        ("0.1-10 kW", &[LooseUnit("kW")]),
        ("as of protocol 0.1", &[Factor(0.1)]),
        ("divide by 100", &[Step(0.01, None)]),
        ("Energy (kWh/10000)", &[Unit("kWh"), Step(0.0001, None)]),
        ("with 2 decimals", &[Step(0.01, None)]),
        ("单位0.1℃", &[Step(0.1, Some("℃"))]),
        ("0.25 A/bit", &[Step(0.25, Some("A"))]),
        ("Temperature x10", &[Factor(10.0)]),
        ("scaled by a factor of 100", &[Factor(100.0)]),
        (
            "e.g. 490 = 49.5°C",
            &[Example {
                raw: 490.0,
                value: 49.5,
                unit: Some("°C"),
            }],
        ),
    ]);
}

#[test]
fn offsets_and_formulas() {
    use Claim::*;
    let linear = |scale, offset| Linear { scale, offset };
    assert_claims(&[
        (
            "0.1A, 30000 offset",
            &[Step(0.1, Some("A")), Bias(30000.0, None)],
        ),
        ("1°C offset -40°C", &[Bias(40.0, Some("°C"))]),
        (
            "(1080-1000)*0.5=40A",
            &[Formula(linear(0.5, -500.0), Some("A"))],
        ),
        (
            "actual = temperature data -40;",
            &[Formula(linear(1.0, -40.0), None)],
        ),
        ("350*0.1=3.5V", &[Unclear("a sum that does not add up")]),
        ("sent = temperature + 40", &[Unclear("an offset")]),
        ("register = value / 2", &[Unclear("a formula")]),
        ("raw & 0xFF", &[Unclear("a formula")]),
    ]);
}

#[test]
fn numbers_that_scale_nothing() {
    for text in [
        "12V rail",
        "Default 0.1 V",
        "Days since 1/10/2000",
        "[0,100]",
        "0/1/2",
        "正常预充完成率",
        "0=0.1s; 1=10s",
        "Power factor 0.8",
        "/Pv/10/Voltage",
        "Value -1 means none",
        "Max 500uS",
        "a 12-reg snapshot",
        "%.1f%",
        "UTC offset",
        "100%",
        "Voltage of negative pole",
        "Total negative active energy",
        "Float voltage",
        "Unsigned",
        "Over-charge count",
        "high byte first",
        "5A/100A",
    ] {
        assert_eq!(claims(text), [], "{text}");
    }
}

#[test]
fn signs_widths_and_orders() {
    use Claim::*;
    assert_claims(&[
        ("Negative values are possible", &[Signed]),
        ("signed int32", &[Signed, Signed, Bits(32)]),
        ("bit 15 is the sign", &[Fields, Unclear("a sign bit")]),
        ("0xFFFF = no sensor", &[Marker(0xFFFF)]),
        ("8 regs, ASCII", &[Registers(8), Text]),
        ("12 characters", &[Characters(12)]),
        ("low word at lower address", &[Order(self::Order::Cdab)]),
        (
            "Most significant register first",
            &[Order(self::Order::Abcd)],
        ),
        ("little-endian", &[Order(self::Order::Little)]),
    ]);
}

#[test]
fn directions() {
    for (text, flow) in [
        (
            "Positive: charging Negative: discharging",
            Some(Flow::Charging),
        ),
        ("Negative while discharging", Some(Flow::Charging)),
        ("+charge/-discharge", Some(Flow::Charging)),
        (
            "Charge/discharge current, > 0 discharge",
            Some(Flow::Discharging),
        ),
        (
            "the charging current is negative, and the discharge is positive",
            Some(Flow::Discharging),
        ),
        ("充电为负,放电为正", Some(Flow::Discharging)),
        ("positive: charging; negative: charging", None),
        ("- charge current", None),
    ] {
        let found = claims(text).into_iter().find_map(|claim| match claim {
            Claim::Positive(flow) => Some(flow),
            _ => None,
        });
        assert_eq!(found, flow, "{text}");
    }
}
