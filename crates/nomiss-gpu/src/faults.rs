//! Faults for tests to inject. Without the cargo feature `fault-injection`, none can strike.

#[cfg(feature = "fault-injection")]
use parking_lot::Mutex;

/// A way in which a device can fail. It is left to the usual checks to notice it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InjectedFault {
    /// A dispatch leaves out its last row of workgroups, as if a watchdog had ended it.
    Unfinished,
    /// The device is destroyed before a dispatch is submitted.
    LossBeforeDispatch,
    /// The device is destroyed before a dispatch is read back.
    LossBeforeReadBack,
    /// An upload asks for more memory than the device has.
    OutOfMemory,
    /// An upload never arrives, and nothing says so.
    LostUpload,
    /// The count of survivors is not cleared before a dispatch.
    StaleCount,
}

/// The one fault that a device is to suffer, if any.
#[derive(Default)]
pub(crate) struct FaultPlan {
    #[cfg(feature = "fault-injection")]
    next: Mutex<Option<Planned>>,
}

#[cfg(feature = "fault-injection")]
struct Planned {
    fault: InjectedFault,
    /// How many chances for the fault go by before it strikes.
    spared: usize,
}

#[cfg(feature = "fault-injection")]
impl FaultPlan {
    pub(crate) fn set(&self, fault: InjectedFault, spared: usize) {
        *self.next.lock() = Some(Planned { fault, spared });
    }

    /// Whether the fault is to happen at this chance for it.
    pub(crate) fn strikes(&self, chance: InjectedFault) -> bool {
        let mut next = self.next.lock();
        let Some(planned) = next.as_mut().filter(|planned| planned.fault == chance) else {
            return false;
        };
        match planned.spared.checked_sub(1) {
            Some(left) => planned.spared = left,
            None => *next = None,
        }
        next.is_none()
    }
}

#[cfg(not(feature = "fault-injection"))]
impl FaultPlan {
    pub(crate) fn strikes(&self, _: InjectedFault) -> bool {
        false
    }
}
