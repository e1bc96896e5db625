//! A map of the users among the sites, and their distributions beside it.

use std::f64::consts::FRAC_PI_3;
use std::fmt::Write;

use csiloop_monitor::plot::{Figure, Panel, Series, Stroke};
use num_complex::Complex64;

use super::{User, sorted};

/// The map is a square of this many pixels.
const SIDE: f64 = 760.0;
/// The pixels from one site to the next.
const SPACING: f64 = 140.0;
/// More users than these would hide each other.
const MOST_DOTS: usize = 2000;
const CURVE_POINTS: usize = 400;
const INDOORS: &str = "#0072b2";
const OUTDOORS: &str = "#d55e00";

pub(super) fn draw(users: &[User]) -> anyhow::Result<String> {
    let curve = |name, value| {
        let (values, step) = (sorted(users, value), users.len().div_ceil(CURVE_POINTS));
        let share = |(rank, &value): (usize, &f64)| (value, 100.0 * (rank as f64 + 0.5) / users.len() as f64);
        let points = values.iter().enumerate().skip(step / 2).step_by(step).map(share);
        Panel::new("", name, "users, %", vec![Series::new("", 0, Stroke::Line, points)])
    };
    let panels = vec![
        curve("coupling gain, dB", |user| user.coupling_gain_db),
        curve("geometry SINR, dB", |user| user.geometry_sinr_db),
        curve("delay spread, ns", |user| user.delay_spread_ns),
        curve("azimuth spread of departure, degrees", |user| user.asd_deg),
    ];
    Ok(format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 1840 770\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n\
         {}<g transform=\"translate({SIDE} 0)\">\n{}</g>\n</svg>\n",
        map(users)?,
        Figure::new(2, panels).to_svg()?
    ))
}

/// The cell's site is at the centre, and faces right.
fn map(users: &[User]) -> Result<String, std::fmt::Error> {
    let pixel = |point: Complex64| (SIDE / 2.0 + SPACING * point.re, SIDE / 2.0 - SPACING * point.im);
    let pair = |point| format!("{:.1},{:.1}", pixel(point).0, pixel(point).1);
    let toward = |sixths: f64, distance: f64| Complex64::from_polar(distance, sixths * FRAC_PI_3);
    let mut svg = String::from("<g font-family=\"sans-serif\" font-size=\"16\">\n");
    for user in users.iter().take(MOST_DOTS) {
        let (x, y) = pixel(Complex64::new(user.x_m, user.y_m) / user.site_distance_m);
        let (colour, radius) =
            (if user.indoor { INDOORS } else { OUTDOORS }, if users.len() > 200 { 2 } else { 4 });
        writeln!(svg, r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}" opacity="0.6"/>"#)?;
    }
    for (m, n) in (-2..=2).flat_map(|m| (-2..=2).map(move |n| (m, n))).filter(|(m, n)| i32::abs(m + n) <= 2) {
        let site = f64::from(m) + toward(1.0, f64::from(n));
        let corners =
            [0.5, 1.5, 2.5, 3.5, 4.5, 5.5].map(|sixths| pair(site + toward(sixths, 3f64.sqrt().recip())));
        writeln!(svg, r#"<polygon points="{}" fill="none" stroke="lightgrey"/>"#, corners.join(" "))?;
        for face in [0, 2, 4] {
            let (colour, width) = if (m, n, face) == (0, 0, 0) { ("black", 5) } else { ("grey", 2) };
            let (start, end) = (pair(site), pair(site + toward(face.into(), 0.12)));
            writeln!(svg, r#"<polyline points="{start} {end}" stroke="{colour}" stroke-width="{width}"/>"#)?;
        }
    }
    let (shown, distance_m) = (users.len().min(MOST_DOTS), users[0].site_distance_m);
    writeln!(
        svg,
        r#"<text x="20" y="750">{shown} users of the black sector, <tspan fill="{INDOORS}">indoors</tspan> and <tspan fill="{OUTDOORS}">outdoors</tspan>. Sites are {distance_m} m apart.</text></g>"#
    )?;
    Ok(svg)
}
