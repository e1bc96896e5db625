//! Line plots as SVG, for reports, sweeps and the paper's figures.

mod markers;

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use markers::Pixel;

const PANEL: (u32, u32) = (540, 380);
const LEGEND_LINE: u32 = 22;
const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which colour-blind readers can tell apart. Black comes last but one.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(130, 130, 130),
];
/// The colour of a bound.
pub const BLACK_INK: usize = 6;

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Stroke {
    /// A solid line.
    Line,
    /// A dashed line.
    Dashed,
    /// A solid line with a marker on each point, whose shape goes with the colour.
    Marked,
    /// A dashed line with hollow markers.
    DashedMarked,
}

/// One curve. Series of one name share an entry of the legend.
#[derive(Clone, Debug)]
pub struct Series {
    name: String,
    colour: usize,
    stroke: Stroke,
    points: Vec<(f64, f64)>,
    /// `(x, low, high)`
    intervals: Vec<(f64, f64, f64)>,
}

impl Series {
    /// `colour` counts through the palette.
    pub fn new(
        name: &str,
        colour: usize,
        stroke: Stroke,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self {
            name: name.to_owned(),
            colour,
            stroke,
            points: points.into_iter().collect(),
            intervals: Vec::new(),
        }
    }

    /// With error bars, each `(x, low, high)`.
    pub fn with_intervals(self, intervals: impl IntoIterator<Item = (f64, f64, f64)>) -> Self {
        Self { intervals: intervals.into_iter().collect(), ..self }
    }

    fn ink(&self) -> RGBColor {
        COLOURS[self.colour % COLOURS.len()]
    }

    fn is_dashed(&self) -> bool {
        matches!(self.stroke, Stroke::Dashed | Stroke::DashedMarked)
    }

    /// A lone point has no line, and so always gets a marker.
    fn is_marked(&self, points: usize) -> bool {
        points == 1 || matches!(self.stroke, Stroke::Marked | Stroke::DashedMarked)
    }

    fn draw_line(&self, area: &Area, line: &[Pixel]) -> anyhow::Result<()> {
        let pen = self.ink().stroke_width(2);
        match self.is_dashed() {
            true => area.draw(&DashedPathElement::new(line.to_vec(), 6, 4, pen))?,
            false => area.draw(&PathElement::new(line, pen))?,
        }
        Ok(())
    }

    fn draw_markers(&self, area: &Area, markers: &[Pixel]) -> anyhow::Result<()> {
        let (colour, dashed) = (self.ink(), self.is_dashed());
        let corners: &[(i32, i32)] = match self.colour % 5 {
            0 => &[(4, 0), (3, 3), (0, 4), (-3, 3), (-4, 0), (-3, -3), (0, -4), (3, -3)],
            1 => &[(3, 3), (-3, 3), (-3, -3), (3, -3)],
            2 => &[(0, -5), (4, 3), (-4, 3)],
            3 => &[(0, -5), (4, 0), (0, 5), (-4, 0)],
            _ => &[(0, 5), (4, -3), (-4, -3)],
        };
        for (x, y) in markers {
            let outline: Vec<(i32, i32)> =
                corners.iter().chain(&corners[..1]).map(|(dx, dy)| (x + dx, y + dy)).collect();
            area.draw(&Polygon::new(outline.clone(), if dashed { WHITE } else { colour }))?;
            area.draw(&PathElement::new(outline, colour))?;
        }
        Ok(())
    }
}

/// One pair of axes.
#[derive(Clone, Debug)]
pub struct Panel {
    title: String,
    x_label: String,
    y_label: String,
    series: Vec<Series>,
    logarithmic: bool,
    categories: Vec<String>,
    /// Vertical lines: where, and a short label.
    marks: Vec<(f64, String)>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

impl Panel {
    /// With linear axes that fit the data.
    pub fn new(title: &str, x_label: &str, y_label: &str, series: Vec<Series>) -> Self {
        Self {
            title: title.to_owned(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            series,
            logarithmic: false,
            categories: Vec::new(),
            marks: Vec::new(),
        }
    }

    /// With a logarithmic y axis, on which zeros are left out.
    pub fn logarithmic(self) -> Self {
        Self { logarithmic: true, ..self }
    }

    /// With these names at x = 0, 1, ….
    pub fn with_categories(self, categories: Vec<String>) -> Self {
        Self { categories, ..self }
    }

    /// With a labelled vertical line at each x. They ascend.
    pub(crate) fn with_marks(self, marks: Vec<(f64, String)>) -> Self {
        Self { marks, ..self }
    }

    fn draw(&self, root: &Area, area: &Area) -> anyhow::Result<()> {
        let height = |y: f64| Some(if self.logarithmic { y.log10() } else { y }).filter(|y| y.is_finite());
        let points = |series: &Series| -> Vec<(f64, f64)> {
            series.points.iter().filter_map(|&(x, y)| Some((x, height(y)?))).collect()
        };
        let all: Vec<(f64, f64)> = self.series.iter().flat_map(points).collect();
        let bars = self.series.iter().flat_map(|series| &series.intervals);
        let bar_ends = bars.flat_map(|&(_, low, high)| [low, high]).filter_map(height);
        let xs = span(all.iter().map(|point| point.0).chain(self.marks.iter().map(|mark| mark.0)), 0.04);
        let mut ys = span(all.iter().map(|point| point.1).chain(bar_ends), 0.06);
        if self.logarithmic {
            ys = (ys.start + 0.1).floor() - 0.1..(ys.end - 0.1).ceil() + 0.1;
        }
        // Ticks are no closer than 1 where only whole numbers have a meaning.
        let ticks = |range: &std::ops::Range<f64>, whole: bool| {
            if whole { ((range.end - range.start) as usize + 1).clamp(2, 10) } else { 9 }
        };
        let (x_ticks, y_ticks) =
            (ticks(&xs, all.iter().all(|point| point.0.fract() == 0.0)), ticks(&ys, self.logarithmic));

        let mut builder = ChartBuilder::on(area);
        builder.margin(10).margin_right(20).x_label_area_size(48).y_label_area_size(66);
        if !self.marks.is_empty() {
            builder.margin_top(24);
        }
        if !self.title.is_empty() {
            builder.caption(&self.title, (FONT, 19));
        }
        let mut chart = builder.build_cartesian_2d(xs, ys.clone())?;
        let x_text = |x: &f64| match self.categories.is_empty() {
            true => number(*x),
            false => {
                self.categories.get(*x as usize).filter(|_| x.fract() == 0.0).cloned().unwrap_or_default()
            }
        };
        let y_text = |y: &f64| if self.logarithmic { power_of_ten(*y) } else { number(*y) };
        (chart
            .configure_mesh()
            .x_labels(x_ticks)
            .y_labels(y_ticks)
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 228, 233)))
        .label_style((FONT, 17))
        .axis_desc_style((FONT, 18))
        .x_label_formatter(&x_text)
        .y_label_formatter(&y_text)
        .x_desc(&self.x_label)
        .y_desc(&self.y_label)
        .draw()?;

        // A label is left out where it would run into the one before.
        let mut free_from = i32::MIN;
        for (x, label) in &self.marks {
            let [bottom, top] = [ys.start, ys.end].map(|y| chart.backend_coord(&(*x, y)));
            root.draw(&DashedPathElement::new([top, bottom], 3, 3, RGBColor(110, 110, 110)))?;
            let half_width = 4 * label.chars().count() as i32;
            if top.0 - half_width >= free_from {
                root.draw(&Text::new(label.as_str(), (top.0 - half_width, top.1 - 15), (FONT, 16)))?;
                free_from = top.0 + half_width + 4;
            }
        }

        let pixels = |series| points(series).iter().map(|point| chart.backend_coord(point)).collect();
        let lines: Vec<Vec<Pixel>> = self.series.iter().map(pixels).collect();
        for (series, line) in self.series.iter().zip(&lines) {
            for &(x, low, high) in &series.intervals {
                // An end that the axis cannot show, such as 0 in dB, runs to the edge and has no cap.
                let end = |y: f64, edge: f64| chart.backend_coord(&(x, height(y).unwrap_or(edge)));
                root.draw(&PathElement::new([end(low, ys.start), end(high, ys.end)], series.ink()))?;
                for (x, y) in [low, high].into_iter().filter_map(height).map(|y| chart.backend_coord(&(x, y)))
                {
                    root.draw(&PathElement::new([(x - 2, y), (x + 2, y)], series.ink()))?;
                }
            }
            series.draw_line(root, line)?;
        }
        // Markers come last, so that no line covers one.
        let marked = self.series.iter().zip(&lines).filter(|(series, line)| series.is_marked(line.len()));
        let (series, lines): (Vec<_>, Vec<_>) =
            marked.map(|(series, line)| (series, line.as_slice())).unzip();
        series.iter().zip(markers::spread(&lines)).try_for_each(|(series, at)| series.draw_markers(root, &at))
    }
}

/// Panels in a grid, above one legend.
#[derive(Clone, Debug)]
pub struct Figure {
    columns: usize,
    panels: Vec<Panel>,
}

impl Figure {
    /// `columns` panels to a row.
    pub fn new(columns: usize, panels: Vec<Panel>) -> Self {
        Self { columns: columns.clamp(1, panels.len().max(1)), panels }
    }

    /// The SVG document.
    pub fn to_svg(&self) -> anyhow::Result<String> {
        let mut entries: Vec<&Series> = Vec::new();
        for series in
            self.panels.iter().flat_map(|panel| &panel.series).filter(|series| !series.name.is_empty())
        {
            if entries.iter().all(|entry| entry.name != series.name) {
                entries.push(series);
            }
        }
        let (rows, width) = (self.panels.len().div_ceil(self.columns), PANEL.0 * self.columns as u32);
        let entry_width =
            60 + entries.iter().map(|entry| entry.name.chars().count() as u32 * 15 / 2).max().unwrap_or(0);
        let per_line = ((width - 60) / entry_width).clamp(1, entries.len().max(1) as u32);
        let (top, lines) = (PANEL.1 * rows as u32, (entries.len() as u32).div_ceil(per_line));

        let mut svg = String::new();
        {
            let root = SVGBackend::with_string(&mut svg, (width, top + LEGEND_LINE * lines + 10))
                .into_drawing_area();
            root.fill(&WHITE)?;
            for (panel, area) in
                self.panels.iter().zip(root.split_vertically(top).0.split_evenly((rows.max(1), self.columns)))
            {
                panel.draw(&root, &area)?;
            }
            let left = width.saturating_sub(per_line * entry_width) / 2 + 20;
            for (index, entry) in (0..).zip(entries) {
                let (x, y) = (
                    (left + index % per_line * entry_width) as i32,
                    (top + index / per_line * LEGEND_LINE + 12) as i32,
                );
                entry.draw_line(&root, &[(x, y), (x + 36, y)])?;
                if entry.is_marked(entry.points.len()) {
                    entry.draw_markers(&root, &[(x + 18, y)])?;
                }
                root.draw(&Text::new(entry.name.as_str(), (x + 42, y - 6), (FONT, 17)))?;
            }
            root.present()?;
        }
        Ok(svg.replace(is_forbidden_in_xml, "\u{fffd}"))
    }
}

/// XML 1.0 (section 2.2) has no way to write these, not even as references.
fn is_forbidden_in_xml(letter: char) -> bool {
    matches!(letter, '\0'..' ' | '\u{fffe}' | '\u{ffff}') && !matches!(letter, '\t' | '\n' | '\r')
}

/// The range of the values, widened by a share on each side.
fn span(values: impl Iterator<Item = f64>, margin: f64) -> std::ops::Range<f64> {
    let (low, high) =
        values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0));
    let pad = if high - low > 1e-6 * high.abs() { margin * (high - low) } else { 1.0 };
    low - pad..high + pad
}

fn number(value: f64) -> String {
    let text = format!("{:.6}", value + 0.0);
    text.trim_end_matches('0')
        .trim_end_matches('.')
        .replace("-0", if value.abs() < 1e-7 { "0" } else { "-0" })
        .replace('-', "−")
}

fn power_of_ten(exponent: f64) -> String {
    let raised =
        |digit: char| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit.to_digit(10).unwrap_or(10) as usize).unwrap_or('⁻');
    if exponent.fract() == 0.0 {
        "10".chars().chain((exponent as i32).to_string().chars().map(raised)).collect()
    } else {
        String::new()
    }
}
