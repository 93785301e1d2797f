//! PlantUML's activity syntax.

use super::{assert_refused, assert_warns, diagram, edges, entry};
use crate::support::*;

pub const EVERYTHING: &str = r#"Text before the diagram.
@startuml lending
!theme plain
skinparam activity {
  BackgroundColor White
}
<style>
  arrow { LineColor red }
</style>
title
  Lend a **book**
end title
/' a comment
   :of two lines; '/
|#pink|r| Reader
start
#gold:Ask for
  a <b>book</b>;
note right
  :not a step;
end note
|Library|
partition "Front desk" {
  switch (Kind?)
  case (novel)
    while (Copy (any) out?) is (yes)
      :1 day; <<timeEvent>>
      if (Give up?) then
        break
      endif
      backward :Remind;
    endwhile (no)
  case (atlas)
    fork
      :Fetch;
    fork again
      :Stamp;
    end fork
  endswitch
}
|r|
repeat :Read;
repeat while (More?)
-> enough;
split
  :Return|
split again
  (A)
  detach
end split
stop
(A)
:Review>
@enduml
"#;

pub const MACROS: &str = r#"@startuml
!include https://example.invalid/style.puml
!define WHO clerk
!$level = 2
!procedure $check($what, $else = "Refuse")
  if ($what ok?) then (no)
    :$else $what;
    stop
  endif
!endprocedure
start
:Call WHO;
!if ($level > 1 && %not(%variable_exists("$quick")))
$check("form")
!else
:Skip;
!endif
!ifdef NOTHING
:Never;
!endif
@enduml
"#;

#[test]
fn a_diagram_with_every_kind_of_statement() {
    let expected = [
        "start -> ask_for_a_book",
        "ask_for_a_book -> kind",
        "kind -> copy_any_out [novel]",
        "kind -> fork_after_kind [atlas]",
        "copy_any_out -> timer_1_day [yes]",
        "copy_any_out -> before_read [no]",
        "timer_1_day -> give_up",
        "give_up -> Remind [no]",
        "give_up -> before_read [yes]",
        "Remind -> copy_any_out",
        "fork_after_kind -> Fetch",
        "fork_after_kind -> Stamp",
        "Fetch -> join_before_read",
        "Stamp -> join_before_read",
        "join_before_read -> before_read",
        "before_read -> Read",
        "Read -> more",
        "more -> before_read [yes]",
        "more -> fork_after_more [enough]",
        "fork_after_more -> Return",
        "fork_after_more -> Review",
        "Return -> done",
    ];
    assert_eq!(edges(EVERYTHING), expected.join("; "));
    for (name, node) in [
        ("label", "Lend a book"),
        ("ask_for_a_book", r#"{ task: ask_for_a_book, label: "Ask for\na book", lane: Reader }"#),
        ("timer_1_day", r#"{ wait: 1d, label: "1 day", lane: Library }"#),
        ("Review", "{ send: Review, lane: Reader }"),
    ] {
        assert_eq!(entry(EVERYTHING, name), node);
    }
    assert_warns(EVERYTHING, "this note is left out");
}

#[test]
fn each_form_gives_these_edges() {
    for (lines, expected) in [
        (
            "if (q) then (Ja) / :a; / endif / :b;",
            "q -> a [Ja]; q -> before_b [nein]; a -> before_b; before_b -> b",
        ),
        ("if (q) is (red) then / :a; / else / :b; / endif", "q -> a [red]; q -> b [else]"),
        ("IF (q) equals (1) THEN / :a; / Else (2) / :b; / END IF;", "q -> a [1]; q -> b [2]"),
        ("#red:if (q) then (:)) / :a; / else (f(x)) / :b; / endif", "q -> a [:)]; q -> b [f(x)]"),
        (
            "if (one / two) then (y) / :a; / else / :b; / endif",
            "one_two -> a [y]; one_two -> b [n]",
        ),
        (
            "if (q) then / -> ok; / :a; / else / -[#red]-> bad; / :b; / endif",
            "q -> a [ok]; q -> b [bad]",
        ),
        (
            "if () then ([ok]) / :a; / else ([else]) / :b; / endif",
            "choice -> a [ok]; choice -> b [else]",
        ),
        ("if () then / :a; / else / :b; / endif", "choice -> a [a]; choice -> b [b]"),
        (
            "if (q) then (yes) / :a; / (not so) elseif (r) then (yes) / :b; / else / :c; / endif",
            "q -> a [yes]; q -> r [not so]; r -> b [yes]; r -> c [no]",
        ),
        (
            "if (q) then (x) / :a; / else if (q) then (y2) / :b; / else (z) / :c; / endif",
            "q -> a [x]; q -> b [y2]; q -> c [z]",
        ),
        ("while (q) / :a; / endwhile / -[hidden]-> / detach", "q -> a; a -> q"),
        (
            "repeat / :a; / backward:b; / repeat while (q) is (again) not (over) / :c;",
            "before_a -> a; a -> q; q -> b [again]; q -> c [over]; b -> before_a",
        ),
        (
            "fork / :a; / fork again / :b; / end merge / :c;",
            "fork -> a; fork -> b; a -> before_c; b -> before_c; before_c -> c",
        ),
        (
            "fork / :a; / fork again / :b; / end / end fork / :c;",
            "fork -> a; fork -> b; a -> c; b -> end_after_b",
        ),
        (
            "split / -> x; / :a; / split again / -> z; / :b; / end split / stop",
            "choice -> a [x]; choice -> b [z]; a -> done; b -> done",
        ),
        (
            "split / -[hidden]-> / :a; / split again / -[hidden]-> / :b; / end split / :c;",
            "fork -> a; fork -> b; a -> join_before_c; b -> join_before_c; join_before_c -> c",
        ),
        (
            "label top / :a; / if (q) then / goto top / endif / stop",
            "top -> a; a -> q; q -> top [yes]; q -> done [no]",
        ),
        (
            "if (q) then / :a; / (no) / elseif (r) then / :b; / else / :c; / endif",
            "q -> a [yes]; q -> r [no]; r -> b [yes]; r -> c [no]",
        ),
        (":a; / <<#pink>> / :Bill; / <<object>> / :b;", "a.Bill -> b.Bill"),
        (
            "switch (q) / case (x) / :a; / break / case (z) / break / endswitch / stop",
            "q -> a [x]; q -> done [z]; a -> done",
        ),
        ("- a / * b / ** c", "a -> b; b -> c"),
        ("#pink;line:red:stop; / :a < b] / :c / d/ / :e;", "stop -> a_b; a_b -> c_d; c_d -> e"),
        (":a; / :Bill; <<object>> / :b;", "a.Bill -> b.Bill"),
    ] {
        let all = edges(&diagram(&format!("start / {lines}")));
        assert_eq!(all.split_once("; ").unwrap().1, expected, "{lines}");
    }
}

#[test]
fn a_step_that_nothing_leads_to_does_not_run() {
    let source = diagram(
        "start / if (q) then / stop / :dead; / endif / :a; / stop / partition Later { / :b; / }",
    );
    let walk = |flags: &[&str]| {
        advm_on("run", &source, &[&["--dry-run", "--json"], flags].concat()).actions()
    };
    assert_eq!(walk(&["--answer", "q=no"]), ["a"]);
    assert_eq!(walk(&["--activity", "Later"]), ["b"]);
    assert_warns(&source, "no token can reach");
    assert_warns(&source, "an activity of its own, `Later`");
}

#[test]
fn macros_expand_and_nothing_is_included() {
    assert_eq!(
        edges(MACROS),
        "start -> call_clerk; call_clerk -> form_ok; form_ok -> refuse_form [no]; \
         form_ok -> end_after_form_ok [yes]; refuse_form -> done"
    );
    assert_warns(MACROS, "is not included");
    let steps = file(":secret;\n");
    let source = diagram(&format!("start / !include {} / :a;", steps.path().display()));
    assert_eq!(edges(&source), "start -> a");
}

#[test]
fn each_diagram_of_a_file_stands_alone() {
    let source = ["start / :a;", "A -> B: hi", "title Broken / start / endif", "title Last / :b;"]
        .map(diagram)
        .concat();
    let names: Vec<_> = model(&source).activities().map(|it| it.name().to_owned()).collect();
    assert_eq!(names, ["Main", "Last"]);
    assert_warns(&source, "a sequence diagram, so it is left out");
    assert_warns(&source, "belongs to no `if`");
    assert_eq!(edges("start\n:a;\nstop\n"), "start -> a; a -> done");
}

#[test]
fn what_is_wrong_or_endless_is_refused_with_its_cause() {
    let doubling =
        "!$a = \"xxxxxxxxxxxxxxxx\" / ".to_owned() + &"!$a = $a + \"\" + $a / ".repeat(40);
    for (lines, code, cause) in [
        ("(*) --> \"Step\" / \"Step\" --> (*)", "unsupported", "legacy syntax"),
        ("start / :a; / frobnicate", "syntax", "`frobnicate` is no statement"),
        ("start / :a", "syntax", "never ends"),
        ("start / while (q) / if (r) then / endwhile", "syntax", "the `if` is still open"),
        ("start / note left / :a;", "syntax", "no `end note`"),
        ("start / !foreach $x in $y / :a; / !endfor", "unsupported", "`!foreach`"),
        ("!procedure $p() / $p() / !endprocedure / start / $p()", "too_large", "macros expand"),
        (&(doubling + "start"), "too_large", "macros expand"),
        (&"if (q) then / ".repeat(5000), "too_large", "nest more than"),
    ] {
        assert_refused(diagram(lines), code, cause);
    }
    assert_refused("@startuml\nstart\n:a;\n", "syntax", "no `@enduml`");
    assert_warns(&diagram("start / :a / :b;"), "`a` has no `;`");
}
