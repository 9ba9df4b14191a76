//! The chart of failover time: a bar for each median, a dot for each round.

use crate::failover::WRITABLE;
use crate::report::{Results, Series, rounded};
use crate::support::Program;

const WIDTH: f64 = 720.0;
/// Where bars begin and where the axis ends; labels take the rest.
const PLOT_LEFT: f64 = 190.0;
const PLOT_WIDTH: f64 = 440.0;
const PLOT_TOP: f64 = 62.0;
const ROW: f64 = 28.0;
const GAP: f64 = 16.0;

/// Mid-tones, which can be read on a white page and on a black one.
const INK: &str = "#737d88";
const ACCENT: &str = "#e0483e";

pub fn draw(faults: &[(&str, Results<Program>)]) -> String {
    let all =
        faults.iter().flat_map(|(_, results)| results.contestants.iter().map(|&each| results.series(each, WRITABLE)));
    let longest = all.map(|series| series.max()).fold(1.0, f64::max);
    let step = tick_step(longest);
    let ticks = (longest / step).ceil();
    let x = |millis: f64| PLOT_LEFT + PLOT_WIDTH * millis.max(0.0) / (ticks * step);

    let mut shapes = Vec::new();
    let mut y = PLOT_TOP;
    for (fault, results) in faults {
        shapes.push(text(0.0, y + 18.0, r#"font-weight="600""#, fault));
        for &program in results.contestants {
            shapes.extend(row(program, &results.series(program, WRITABLE), y, x));
            y += ROW;
        }
        y += GAP;
    }
    for tick in (0..=ticks as u32).map(|index| f64::from(index) * step) {
        shapes.push(format!(r#"<path d="M{:.1} {PLOT_TOP}V{}" stroke="{INK}" opacity=".25"/>"#, x(tick), y - GAP));
        shapes.push(text(x(tick), y + 2.0, r#"text-anchor="middle" font-size="12""#, &rounded(tick)));
    }

    let title = "Failover time beyond down-after, in milliseconds";
    let subtitle = "Until all three sentinels name a writable master. Bars are medians; dots are single rounds.";
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" \
         font-family=\"system-ui, sans-serif\" font-size=\"14\" fill=\"{INK}\">\n<title>{title}</title>\n{}\n{}\n{}\n</svg>\n",
        text(0.0, 20.0, r#"font-size="17" font-weight="600""#, title),
        text(0.0, 42.0, r#"font-size="13""#, subtitle),
        shapes.join("\n"),
        height = y + 12.0,
    )
}

fn row(program: Program, series: &Series, top: f64, x: impl Fn(f64) -> f64) -> Vec<String> {
    let (name, colour) = match program {
        Program::Ours | Program::Released => ("redis-sentinel-rs", ACCENT),
        Program::Valkey => ("Valkey", INK),
        Program::Stock | Program::Server | Program::Redis6 => ("Redis", INK),
    };
    let (middle, baseline) = (top + ROW / 2.0, top + 18.0);
    let bar = format!("M{PLOT_LEFT} {middle}H{:.1}", x(series.median()));
    let median = format!("{} ms", rounded(series.median().round()));
    let mut shapes = vec![
        text(PLOT_LEFT - 10.0, baseline, &format!(r#"text-anchor="end" fill="{colour}""#), name),
        format!(r#"<path d="{bar}" stroke="{colour}" stroke-width="18" opacity=".55"/>"#),
        text(x(series.max()) + 10.0, baseline, &format!(r#"font-weight="600" fill="{colour}""#), &median),
    ];
    let dot = |&value: &f64| format!(r#"<circle cx="{:.1}" cy="{middle}" r="2.5" fill="{colour}"/>"#, x(value));
    shapes.extend(series.0.iter().map(dot));
    shapes
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{words}</text>"#)
}

/// The smallest round step that reaches `longest` in six ticks.
fn tick_step(longest: f64) -> f64 {
    let mut steps = (0..).flat_map(|power| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(power)));
    steps.find(|step| step * 6.0 >= longest).unwrap()
}
