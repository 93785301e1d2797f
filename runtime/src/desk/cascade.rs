//! Sends an instance's end to its whole call tree at once. Passed from parent to child, it would
//! travel no faster than an activity that keeps calling itself, and never catch up.

use std::collections::VecDeque;

use advm_protocol::{Cause, InstanceId, Status};

use super::Session;
use crate::{
    Error,
    store::{InstanceRecord, Post, Selection},
};

impl Session<'_> {
    /// Parents come before their children, so none takes its child's end for a fault.
    pub(super) fn terminate_descendants(&mut self, ended: &InstanceRecord) -> Result<(), Error> {
        self.memory.doomed.remove(&ended.id);
        if !ended.has_called {
            return Ok(());
        }
        let cause = if ended.status() == Status::Completed {
            Cause::ParentCompleted
        } else {
            Cause::ParentTerminated
        };
        if let Some(store) = self.store.shared() {
            store.terminate_descendants(&ended.id, cause);
            return Ok(());
        }
        let mut parents = VecDeque::from([(ended.id.clone(), cause)]);
        while let Some((parent, cause)) = parents.pop_front() {
            let children = Selection::unsettled_children(&parent);
            for listed in self.store.instances(&children)?.into_iter().rev() {
                if !self.memory.doomed.contains(&listed.id)
                    && self.readable_record(&listed.id)?.is_some_and(|child| is_supervised(&child))
                {
                    self.doom(listed.id.clone(), cause)?;
                    parents.push_back((listed.id, Cause::ParentTerminated));
                }
            }
        }
        Ok(())
    }

    /// A parent may call once more before its own terminate reaches it. That child never starts.
    pub(super) fn doom_with_its_parent(&mut self, child: &InstanceRecord) -> Result<(), Error> {
        if is_supervised(child)
            && child.parent().is_some_and(|parent| self.memory.doomed.contains(parent))
        {
            self.doom(child.id.clone(), Cause::ParentTerminated)?;
        }
        Ok(())
    }

    fn doom(&mut self, id: InstanceId, cause: Cause) -> Result<(), Error> {
        self.memory.doomed.insert(id.clone());
        self.post(id, Post::Terminate(cause), None)
    }
}

fn is_supervised(child: &InstanceRecord) -> bool {
    child.ended.is_none() && child.caller.as_ref().is_some_and(|caller| !caller.detached)
}
