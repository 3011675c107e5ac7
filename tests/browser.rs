//! The page of `check --html` in headless Chromium, driven by real key and mouse events through the
//! DevTools protocol on a pipe. Run with `cargo test --test browser -- --ignored`.

#![cfg(unix)]

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, ChildStdout, Command, Stdio};

use itertools::Itertools;
use serde_json::{Value, json};
use tempfile::TempDir;

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run \
    --disable-background-networking --disable-component-update --disable-sync \
    --remote-debugging-pipe --window-size=1280,800";

struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    folder: TempDir,
    session: Value,
    calls: u64,
}

impl Browser {
    fn start() -> Browser {
        let folder = tempfile::tempdir().unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        let mut child = Command::new("sh")
            // The protocol runs on descriptors 3 and 4.
            .args(["-c", r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#, "sh"])
            .args(FLAGS.split_whitespace().chain(is_root.then_some("--no-sandbox")))
            .arg(format!("--user-data-dir={}", folder.path().join("profile").display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        let session = Value::Null;
        let mut browser = Browser { child, replies, folder, session, calls: 0 };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": target["targetId"], "flatten": true});
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        browser.call("Runtime.enable", json!({}));
        browser
    }

    fn receive(&mut self) -> Value {
        let mut bytes = vec![];
        self.replies.read_until(0, &mut bytes).unwrap();
        assert_eq!(bytes.pop(), Some(0), "chromium has ended: is it installed?");
        let message: Value = serde_json::from_slice(&bytes).unwrap();
        assert_ne!(message["method"], "Runtime.exceptionThrown", "{message}");
        message
    }

    fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": parameters});
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        write!(self.child.stdin.as_ref().unwrap(), "{request}\0").expect("is chromium installed?");
        loop {
            let mut reply = self.receive();
            if reply["id"] == self.calls {
                assert!(reply["error"].is_null(), "{reply}");
                return reply["result"].take();
            }
        }
    }

    /// Checks `model`, saved as `name`, and opens the page.
    fn open(&mut self, name: &str, model: &str) {
        let page = self.folder.path().join(format!("run{}.html", self.calls));
        fs::write(self.folder.path().join(name), model).unwrap();
        let mut check = Command::new(env!("CARGO_BIN_EXE_pivotmc"));
        check.args(["check", "--engine", "explicit", name, "--html"]).arg(&page);
        let output = check.current_dir(&self.folder).output().unwrap();
        assert!(page.exists(), "{output:?}");
        let url = format!("file://{}", page.display());
        self.call("Page.navigate", json!({"url": url}));
        while self.evaluate("document.readyState == 'complete' && location.href") != url {}
    }

    fn evaluate(&mut self, expression: &str) -> Value {
        let request = json!({"expression": expression, "returnByValue": true});
        let mut result = self.call("Runtime.evaluate", request);
        assert!(result["exceptionDetails"].is_null(), "{result}");
        result["result"]["value"].take()
    }

    fn texts(&mut self, selector: &str) -> Vec<String> {
        let query = format!("[...document.querySelectorAll('{selector}')].map(e => e.textContent)");
        serde_json::from_value(self.evaluate(&query)).unwrap()
    }

    fn press(&mut self, key: &str) {
        for kind in ["keyDown", "keyUp"] {
            self.call("Input.dispatchKeyEvent", json!({"type": kind, "key": key}));
        }
    }

    /// The middle of an element, and whether it is what one sees there.
    fn locate(&mut self, selector: &str) -> (Value, Value, bool) {
        let found = self.evaluate(&format!(
            "{{ const element = document.querySelector('{selector}');
                const box = element.getBoundingClientRect();
                const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
                [x, y, element.contains(document.elementFromPoint(x, y))] }}"
        ));
        serde_json::from_value(found).unwrap()
    }

    fn click(&mut self, selector: &str) {
        let (x, y, _) = self.locate(selector);
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({"type": kind, "x": x, "y": y, "button": "left", "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    fn position(&mut self) -> String {
        self.texts("#position").concat()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Chromium ends when its pipe is closed, which `wait` does.
        let _ = self.child.wait();
    }
}

#[test]
#[ignore = "needs chromium"]
fn keys_and_clicks_step_through_a_run() {
    let mut browser = Browser::start();
    browser.open(
        "handshake.tso",
        "shared x, y: bool;
         process p[1] {
           x := true;
           await !y; done: }
         process q[1] { y := true; fence; await !x; done: }
         forbid p@done, q@done;",
    );
    assert_eq!(browser.texts("#lanes div"), ["p", "q"]);
    assert_eq!(browser.texts(".row.current .warning"), ["overtakes x=1"]);
    assert!(browser.texts(".line.current").concat().contains("await !y"));
    assert_eq!(browser.texts("#arrows .overtaking.current").len(), 1);
    assert_eq!(browser.texts("#arrows .to-flush").len(), 1);
    assert_eq!(browser.texts("#memory dd"), ["0", "0"]);

    browser.press("End");
    assert_eq!(browser.texts("#memory dd"), ["0", "1"]);
    assert_eq!(browser.texts("#buffers dd"), ["x=1", "empty"]);
    assert!(browser.texts(".line.violation").concat().contains("forbid"));
    let keys = [("ArrowRight", 6), ("ArrowLeft", 5), ("ArrowUp", 4), ("Home", 0), ("ArrowUp", 0)];
    for (key, step) in keys.into_iter().chain([("ArrowDown", 1), ("ArrowRight", 2)]) {
        browser.press(key);
        assert_eq!(browser.position(), format!("{step} of 6"));
    }
    browser.click("#first");
    assert_eq!(browser.texts("#buffers dd"), ["empty", "empty"]);
    browser.click(".event.flush");
    assert_eq!(browser.texts("#memory .current"), ["y", "1"]);
    browser.click(".line.visited");
    assert_eq!(browser.texts("#step .statement"), ["x := true"]);
    browser.press("o");
    assert_eq!(browser.texts("#step .statement"), ["await !y"]);
}

#[test]
#[ignore = "needs chromium"]
fn markup_in_a_model_or_its_name_stays_text() {
    let name = "<img src=x onerror='ran=1'>&amp;.tso";
    let comment =
        "// </script><script>ran=1</script><!--<script> \u{2028} <img src=x> &lt; ${ran=1}";
    let mut browser = Browser::start();
    for (condition, verdict) in [("false", "unsafe"), ("true", "safe")] {
        browser.open(
            name,
            &format!("{comment}\nprocess __proto__[*] {{ assert 0<1 && {condition}; }}"),
        );
        assert_eq!(browser.evaluate("document.title"), format!("{name}: {verdict}"));
        assert_eq!(browser.texts("h1"), [name]);
        assert_eq!(browser.texts(".line")[0], comment);
        let traces = "[typeof ran, document.images.length, document.scripts.length]";
        assert_eq!(browser.evaluate(traces), json!(["undefined", 0, 2]));
        assert!(browser.locate(if verdict == "safe" { "#details" } else { ".event" }).2);
    }
}

#[test]
#[ignore = "needs chromium"]
fn the_current_step_stays_in_view_among_hundreds_of_threads() {
    let relays =
        (0..300).map(|id| format!("process p{id}[*] {{ await x == {id}; x := {id} + 1; }}"));
    let mut browser = Browser::start();
    let last = "process last[*] { assert x < 300; }";
    browser.open("relay.tso", &format!("shared x: 0..300;\n{}\n{last}", relays.format("\n")));
    assert_eq!(browser.texts("#lanes div").len(), 301);
    assert_eq!(browser.texts("#arrows .to-load").len(), 300);
    for key in ["End", "ArrowUp", "Home", "ArrowDown"] {
        browser.press(key);
        assert!(key == "Home" || browser.locate(".row.current .event").2, "{key}");
        assert!(key == "Home" || browser.locate(".line.current").2, "{key}");
    }
    assert_eq!(browser.texts("#buffers .note").last().unwrap(), "300 more are empty");
}

#[test]
#[ignore = "needs chromium"]
fn a_long_run_is_folded_and_its_state_stays_right() {
    let mut browser = Browser::start();
    browser.open(
        "long.tso",
        "shared x: 0..4000;
         process p[*] {
           local r: 0..4000;
           while r < 4000 { r := r + 1; if r == 2000 { x := r; fence; } }
           assert false;
         }",
    );
    assert!(browser.texts(".event.gap").concat().contains("more times"));
    assert!(browser.texts(".row").len() < 40);
    assert_eq!(browser.texts("#memory dd"), ["2000"]);
    browser.press("Home");
    assert_eq!(browser.texts("#memory dd"), ["0"]);
}
