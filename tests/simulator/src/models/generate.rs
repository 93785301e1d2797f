//! Draws a program.

use crate::{
    models::block::{Block, HANDLER_TASK, Program, Step, WORKER_TASK},
    world::state::World,
};

/// Clients start these. Nothing calls them, so only they can wait for a client's signal.
pub const ROOTS: usize = 3;
const ACTIVITIES: usize = 7;
const MAX_STEPS: usize = 70;
/// More children than a terminate reaches in one commit.
const WIDE: i64 = 36;

struct Generator<'a> {
    world: &'a World,
    has_pool: bool,
    activity: usize,
    signals: usize,
}

/// With `has_pool`, some calls go to the pool `eu`.
pub fn generate(world: &World, has_pool: bool) -> Program {
    let mut generator = Generator { world, has_pool, activity: 0, signals: 0 };
    let mut program = Program(vec![Block::Send; ACTIVITIES]);
    for activity in (0..ACTIVITIES).rev() {
        generator.activity = activity;
        let depth = if activity < ROOTS { 2 } else { 1 };
        let most_steps = MAX_STEPS >> (activity + 1).saturating_sub(ROOTS);
        loop {
            program.0[activity] = Block::Sequence(generator.blocks(depth));
            if (0..4).all(|x| program.walk(activity, x).steps <= most_steps) {
                break;
            }
        }
    }
    program
}

impl Generator<'_> {
    fn blocks(&mut self, depth: u64) -> Vec<Block> {
        (0..self.world.number(2..=3)).map(|_| self.block(depth)).collect()
    }

    fn block(&mut self, depth: u64) -> Block {
        let world = self.world;
        if depth == 0 || world.one_in(2) {
            return self.leaf();
        }
        match world.number(1..=5) {
            1 => Block::Sequence(self.blocks(depth - 1)),
            2 | 3 => Block::Fork(self.blocks(depth - 1)),
            4 => Block::Repeat { times: world.number(2..=3), body: self.block(depth - 1).into() },
            _ => Block::Decide {
                even: self.block(depth - 1).into(),
                odd: self.block(depth - 1).into(),
            },
        }
    }

    fn leaf(&mut self) -> Block {
        let world = self.world;
        let millis = world.one_of([5, 100, 700, 2500]);
        let is_root = self.activity < ROOTS;
        match world.number(1..=14) {
            1 | 2 => Block::Each {
                step: self.step(),
                count: if world.one_in(6) { WIDE } else { world.number(1..=4).cast_signed() },
                concurrency: world.one_of([1, 3, 64]),
            },
            3 => Block::Wait { millis },
            4 => Block::Deadline { step: self.step(), millis },
            5 => Block::Catch(self.step()),
            6 => Block::Background { step: self.step(), is_detached: world.one_in(2) },
            7 => Block::Send,
            8 if is_root => Block::Accept { signal: self.signal() },
            9 | 10 if is_root => Block::Race { signal: self.signal(), millis },
            _ => Block::Do(self.step()),
        }
    }

    fn step(&self) -> Step {
        let world = self.world;
        let callee = world.pick(ROOTS.max(self.activity + 1)..ACTIVITIES);
        if let Some(callee) = callee.filter(|_| world.one_in(2)) {
            let pool = if self.has_pool { "{ pool: eu }" } else { "any" };
            return Step::Call { callee, placement: world.one_of(["any", "any", "local", pool]) };
        }
        let name = world.one_of([WORKER_TASK, WORKER_TASK, HANDLER_TASK]);
        Step::Task { name, has_timeout: world.one_in(4) }
    }

    fn signal(&mut self) -> String {
        self.signals += 1;
        format!("signal{}", self.signals)
    }
}
