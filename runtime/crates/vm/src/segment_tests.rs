//! Saving in segments, compared with a plain save after every turn.

use std::collections::HashSet;

use advm_model::plan::compile_text;
use advm_protocol::{Status, Values, codec::encode};

use crate::{
    execution::Completion,
    segment::{LEAST_PER_SEGMENT, Segment},
    solo::Solo,
};

/// Tokens queue at two actions, some as copies and some large, and then wait at a join.
const MODEL: &str = r#"
activities:
  Main:
    inputs: [n, large]
    outputs: { all: { many: true } }
    nodes:
      next: { eval: { n: n + 1, a: "{'id': n, 'load': n % 50 == 0 ? input.large : ''}", b: n } }
      more: decision
      end: flow_final
      twice: fork
      once: merge
      left: { wait: 1s, concurrency: 300 }
      right: { wait: 1s, concurrency: 100 }
      pair: { join: l.id == r }
    edges: [n -> next.n, next.n -> more, "more -> next.n [token < 600]", "more -> end [else]",
      next.a -> left.x, next.b -> twice, twice -> once, twice -> once, once -> right.x,
      left.x -> pair.l, right.x -> pair.r, pair -> all]
"#;

#[test]
fn segments_hold_what_a_plain_save_does_and_a_turn_makes_few_new_ones() {
    let model = compile_text(MODEL).unwrap();
    let plan = &model[0];
    let mut rng = fastrand::Rng::with_seed(3);
    let inputs = Values::from_fields(serde_json::json!({ "n": 0, "large": "x".repeat(5000) }));
    let mut solo = Solo::new(plan, inputs.unwrap(), None);
    let mut waits = Vec::new();
    let mut earlier = Vec::<Segment>::new();
    let mut most = 0;
    loop {
        solo.settle(plan, &mut u64::MAX.clone());
        let mut segments = Vec::new();
        for node in solo.nodes.values_mut() {
            let mut saved = node.save_in_segments();
            segments.extend(saved.iter().flat_map(|saved| saved.segments.clone()));
            if let Some(saved) = &mut saved {
                saved.open_segments();
            }
            assert!(encode(&saved) == encode(&node.save()));
        }
        if let Some(outputs) = solo.activity.save_outputs() {
            assert_eq!(outputs.open(), solo.activity.outputs.save());
        }
        let known: HashSet<_> = earlier.iter().map(|segment| segment.as_ptr()).collect();
        let new = segments.iter().filter(|segment| !known.contains(&segment.as_ptr()));
        let written: usize = new.map(|segment| segment.len()).sum();
        assert!(earlier.is_empty() || written < 8 * LEAST_PER_SEGMENT, "{written}");
        most = most.max(segments.len());
        earlier = segments;

        waits.extend(solo.board.take_effects().0.iter().map(|effect| effect.execution));
        if waits.is_empty() {
            break;
        }
        let execution = waits.swap_remove(rng.usize(..waits.len()));
        solo.activity.receive(execution, Completion::Done(Values::default()));
    }
    assert!(most > 20 && solo.activity.status() == Status::Stuck, "{most}");
    assert_eq!(solo.activity.outputs.save()[0].len(), 600);
}
