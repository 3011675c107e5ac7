//! Cactus and scatter plots as SVG. Only a solved run is drawn at its time. In a scatter plot, any
//! other is on the border.

use std::error::Error as StdError;

use itertools::Itertools;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::row::{Row, RunResult};
use super::scores::{Scores, Series};
use crate::error::Error;

type Drawn = Result<(), Box<dyn StdError>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, without the yellow.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// The corners of each marker. Five shapes and seven colours give 35 different pairs.
const SHAPES: [&[(i32, i32)]; 5] = [
    &[(-2, -4), (2, -4), (4, -2), (4, 2), (2, 4), (-2, 4), (-4, 2), (-4, -2)],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(-3, -3), (3, -3), (3, 3), (-3, 3)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
    &[(0, 5), (5, -4), (-5, -4)],
];
const GRID: RGBColor = RGBColor(212, 212, 212);
const FINE_GRID: RGBColor = RGBColor(242, 242, 242);
const GUIDE: RGBColor = RGBColor(130, 130, 130);
const LEGEND_LINE: i32 = 22;
/// In pixels, generously, as the viewer chooses the font.
const LETTER_WIDTH: usize = 9;

/// File names and their contents: a cactus plot, and each other configuration against `base`.
pub fn plots(scores: &Scores, base: &Series) -> Result<Vec<(String, String)>, Error> {
    let all = &scores.series;
    let longest = all.iter().map(|series| series.label.chars().count()).max().unwrap_or(0);
    let legend_width = (80 + LETTER_WIDTH * longest) as u32;
    let size = (680 + legend_width, 480.max(60 + LEGEND_LINE as u32 * all.len() as u32));
    let mut plots = vec![("cactus.svg".to_owned(), svg(size, |area| cactus(area, all))?)];
    for other in all.iter().filter(|other| other.label != base.label) {
        let stem = format!("scatter-{}-vs-{}", file_stem(&base.label), file_stem(&other.label));
        let mut name = format!("{stem}.svg");
        while plots.iter().any(|(taken, _)| taken.eq_ignore_ascii_case(&name)) {
            name = name.replace(".svg", "_.svg");
        }
        plots.push((name, svg((620, 620), |area| scatter(area, base, other))?));
    }
    Ok(plots)
}

fn file_stem(label: &str) -> String {
    let words = label.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    format!("{:.80}", words.format("-").to_string())
}

fn svg(size: (u32, u32), draw: impl FnOnce(&Area) -> Drawn) -> Result<String, Error> {
    let mut text = String::new();
    let paint = |area: Area| -> Drawn {
        area.fill(&WHITE)?;
        draw(&area)?;
        Ok(area.present()?)
    };
    paint(SVGBackend::with_string(&mut text, size).into_drawing_area())
        .map_err(|cause| Error::input(format!("cannot draw a plot: {cause}")))?;
    Ok(text)
}

/// A logarithmic axis of time. Positions are decimal logarithms of seconds.
struct TimeAxis {
    start: f64,
    /// Where runs that solved nothing are drawn.
    border: f64,
    /// The time limit, unless it is far beyond all runs.
    limit: Option<f64>,
}

impl TimeAxis {
    fn new<'a>(rows: impl Iterator<Item = &'a Row> + Clone) -> TimeAxis {
        let solved = rows.clone().filter(|row| row.is_solved()).map(|row| position(row.seconds));
        let limit = rows.clone().map(|row| position(row.timeout)).fold(f64::MIN, f64::max);
        let slowest = rows.map(|row| position(row.seconds)).fold(f64::MIN, f64::max);
        let limit = Some(limit).filter(|&limit| limit < slowest + 2.0);
        let end = solved.clone().fold(limit.unwrap_or(slowest.ceil()), f64::max);
        let start = solved.fold(end - 1.0, f64::min).floor();
        TimeAxis { start, border: end + (end - start) * 0.07, limit }
    }

    fn place(&self, row: &Row) -> f64 {
        if row.is_solved() { position(row.seconds) } else { self.border }
    }

    /// A tick at each digit times a power of ten, with a label at the powers themselves.
    fn ticks(&self) -> Vec<(f64, String)> {
        let ticks = (self.start as i32..).cartesian_product(1..10).map(|(power, digit)| {
            let at = f64::from(power) + f64::from(digit).log10();
            (at, if digit == 1 { time_label(at) } else { String::new() })
        });
        let end = self.limit.unwrap_or(self.border - 0.05);
        ticks.take_while(|&(at, _)| at <= end).collect()
    }
}

fn position(seconds: f64) -> f64 {
    seconds.max(1e-4).log10()
}

fn time_label(position: f64) -> String {
    match (10f64.powf(position) * 1e6).round() / 1e3 {
        millis if millis < 1000.0 => format!("{millis} ms"),
        millis => format!("{} s", millis / 1e3),
    }
}

/// A rectangle of the page, with the positions at its edges.
struct Frame<'a, 'b> {
    area: &'a Area<'b>,
    pixels: [(i32, i32); 2],
    positions: [(f64, f64); 2],
}

impl Frame<'_, '_> {
    fn pixel(&self, (x, y): (f64, f64)) -> (i32, i32) {
        let along = |axis: usize, at: f64| {
            let ((first, last), (low, high)) = (self.pixels[axis], self.positions[axis]);
            first + (f64::from(last - first) * (at - low) / (high - low)).round() as i32
        };
        (along(0, x), along(1, y))
    }

    fn line(&self, points: &[(f64, f64)], style: impl Into<ShapeStyle>) -> Drawn {
        let pixels = points.iter().map(|&point| self.pixel(point)).collect_vec();
        Ok(self.area.draw(&PathElement::new(pixels, style))?)
    }

    /// Grid lines with their labels, the outline, and the title of each axis.
    fn axes(&self, ticks: [Vec<(f64, String)>; 2], titles: [&str; 2]) -> Drawn {
        let [(left, right), (bottom, top)] = self.pixels;
        let [(x_low, x_high), (y_low, y_high)] = self.positions;
        let grid = |label: &str| if label.is_empty() { FINE_GRID } else { GRID };
        for (x, label) in &ticks[0] {
            self.line(&[(*x, y_low), (*x, y_high)], grid(label))?;
            self.text(label, (self.pixel((*x, y_low)).0, bottom + 16), HPos::Center)?;
        }
        for (y, label) in &ticks[1] {
            self.line(&[(x_low, *y), (x_high, *y)], grid(label))?;
            self.text(label, (left - 8, self.pixel((x_low, *y)).1), HPos::Right)?;
        }
        self.area.draw(&Rectangle::new([(left, top), (right, bottom)], BLACK))?;
        self.text(titles[0], ((left + right) / 2, bottom + 42), HPos::Center)?;
        let upright = font(HPos::Center).transform(FontTransform::Rotate270);
        Ok(self.area.draw_text(titles[1], &upright, (left - 70, (top + bottom) / 2))?)
    }

    fn text(&self, text: &str, at: (i32, i32), anchor: HPos) -> Drawn {
        Ok(self.area.draw_text(text, &font(anchor), at)?)
    }

    fn limit_label(&self, limit: f64) -> Drawn {
        let (x, y) = self.pixel((self.positions[0].0, limit));
        self.text(&format!("time limit, {}", time_label(limit)), (x + 8, y - 11), HPos::Left)
    }

    fn marker(&self, style: usize, (x, y): (i32, i32)) -> Drawn {
        let corners = SHAPES[style % SHAPES.len()].iter().map(|(dx, dy)| (x + dx, y + dy));
        Ok(self.area.draw(&Polygon::new(corners.collect_vec(), colour(style).mix(0.8)))?)
    }
}

fn font(anchor: HPos) -> TextStyle<'static> {
    TextStyle::from(("sans-serif", 17)).pos(Pos::new(anchor, VPos::Center))
}

fn colour(style: usize) -> RGBColor {
    COLOURS[style % COLOURS.len()]
}

/// The k-th point of a curve is the time of its k-th fastest solved run.
fn cactus(area: &Area, all: &[Series]) -> Drawn {
    let axis = TimeAxis::new(all.iter().flat_map(|series| series.rows.values().copied()));
    let files = all.iter().map(|series| series.rows.len()).max().unwrap_or(1);
    let frame = Frame {
        area,
        pixels: [(90, 660), (area.dim_in_pixel().1 as i32 - 60, 20)],
        positions: [(0.0, files as f64 * 1.02), (axis.start, axis.border)],
    };
    let steps = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
    let step = steps.into_iter().find(|step| files / step <= 10).unwrap_or(1);
    let counts = (0..=files).step_by(step).map(|count| (count as f64, count.to_string()));
    frame.axes(
        [counts.collect(), axis.ticks()],
        [&format!("files solved, of {files}"), "wall time of a run"],
    )?;
    if let Some(limit) = axis.limit {
        frame.line(&[(0.0, limit), (frame.positions[0].1, limit)], GUIDE)?;
        frame.limit_label(limit)?;
    }
    for (style, series) in all.iter().enumerate().rev() {
        let times = series.rows.values().filter(|row| row.is_solved()).map(|row| axis.place(row));
        let points = (1..).map(f64::from).zip(times.sorted_by(f64::total_cmp)).collect_vec();
        let stroke = colour(style).stroke_width(2);
        frame.line(&points, stroke)?;
        for &point in points.iter().rev().step_by(files.div_ceil(40)) {
            frame.marker(style, frame.pixel(point))?;
        }
        let y = 30 + LEGEND_LINE * style as i32;
        area.draw(&PathElement::new([(676, y), (704, y)], stroke))?;
        frame.marker(style, (690, y))?;
        frame.text(&format!("{} ({})", series.label, points.len()), (712, y), HPos::Left)?;
    }
    Ok(())
}

/// A point for each file that both ran and at least one solved.
fn scatter(area: &Area, across: &Series, up: &Series) -> Drawn {
    let axis = TimeAxis::new(across.rows.values().chain(up.rows.values()).copied());
    let (start, border) = (axis.start, axis.border);
    let frame = Frame { area, pixels: [(90, 580), (560, 70)], positions: [(start, border); 2] };
    frame.axes([axis.ticks(), axis.ticks()], [&across.label, &up.label])?;
    frame.line(&[(start, start), (border, border)], GUIDE)?;
    frame.line(&[(start, start + 1.0), (border - 1.0, border)], GUIDE.mix(0.4))?;
    frame.line(&[(start + 1.0, start), (border, border - 1.0)], GUIDE.mix(0.4))?;
    if let Some(limit) = axis.limit {
        frame.line(&[(start, limit), (limit, limit), (limit, start)], GUIDE)?;
        frame.limit_label(limit)?;
    }
    frame.text("not solved", (335, 54), HPos::Center)?;
    let sideways = font(HPos::Center).transform(FontTransform::Rotate90);
    area.draw_text("not solved", &sideways, (598, 315))?;
    let verdicts = [RunResult::Safe, RunResult::Unsafe];
    for (style, verdict) in verdicts.into_iter().enumerate() {
        let pairs = across.rows.iter().filter_map(|(file, &row)| Some([row, *up.rows.get(file)?]));
        for [x, y] in
            pairs.filter(|pair| pair.iter().any(|row| row.is_solved() && row.result == verdict))
        {
            frame.marker(style, frame.pixel((axis.place(x), axis.place(y))))?;
        }
        let x = 96 + 70 * style as i32;
        frame.marker(style, (x, 24))?;
        frame.text(&verdict.name(), (x + 12, 24), HPos::Left)?;
    }
    frame.text("wall time; the diagonals mark 1× and 10×", (580, 24), HPos::Right)
}
