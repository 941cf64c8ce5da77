//! Register allocation, by regalloc2.

use regalloc2::{
    Allocation, Edit, InstOrEdit, InstRange, MachineEnv, Operand, PRegSet, RegClass, RegallocOptions, VReg,
};

use super::abi;
use super::mir::{Action, Function, Inst, Reg};
use super::registers::{RBP, RSP, gpr, xmm};

/// The size of regalloc2's unit of spill space.
pub const SPILL_UNIT: u32 = 8;

/// Gives each operand its home, and inserts the moves between homes.
pub fn allocate(function: &mut Function) {
    let problem = Problem::new(function);
    let options = RegallocOptions { validate_ssa: cfg!(debug_assertions), ..RegallocOptions::default() };
    let output = regalloc2::run(&problem, &machine(function.needs.frame_pointer()), &options)
        .unwrap_or_else(|error| panic!("the selected code cannot be allocated: {error:?}"));
    let mut sizes = Sizes { registers: [8; 16], slots: vec![0; output.num_spillslots] };
    let mut on_entry = vec![None; function.blocks.len()];
    for (index, block) in function.blocks.iter_mut().enumerate() {
        sizes.registers = on_entry[index].unwrap_or(sizes.registers);
        let mut selected = std::mem::take(&mut block.insts).into_iter().peekable();
        for item in output.block_insts_and_edits(&problem, regalloc2::Block::new(index)) {
            match item {
                InstOrEdit::Inst(number) => {
                    let mut inst = selected.next().expect("the allocator keeps the instructions");
                    for (reg, &home) in inst.regs_mut().filter(|reg| reg.home.is_none()).zip(output.inst_allocs(number))
                    {
                        reg.home = home;
                        if reg.is_written() && reg.request.class() == RegClass::Float {
                            sizes.registers[home.as_reg().expect("results are in registers").hw_enc()] =
                                function.registers[reg.request.vreg().vreg()].bytes().max(8);
                        }
                    }
                    block.insts.push(inst);
                }
                InstOrEdit::Edit(&Edit::Move { from, to }) if from != to => {
                    let loc = selected.peek().map(|inst| inst.loc).unwrap_or_default();
                    block.insts.push(Inst { loc, ..Inst::copy(Reg::at(to), Reg::at(from), sizes.moved(from, to)) });
                }
                InstOrEdit::Edit(_) => {}
            }
        }
        for &successor in &block.successors {
            on_entry[successor].get_or_insert(sizes.registers);
        }
    }
    function.needs.spills = output.num_spillslots as u64 * u64::from(SPILL_UNIT);
}

/// How many bytes the vector registers and spill slots hold, which regalloc2's moves do not say. A value has the same
/// type on every path, so any one path tells.
struct Sizes {
    registers: [u32; 16],
    /// The most that each has held so far.
    slots: Vec<u32>,
}

impl Sizes {
    fn moved(&mut self, from: Allocation, to: Allocation) -> u32 {
        let register = from.as_reg().or(to.as_reg()).expect("no move is from memory to memory");
        if register.class() == RegClass::Int {
            return 8;
        }
        let size = from.as_reg().map_or_else(|| self.slots[from.index()], |from| self.registers[from.hw_enc()]);
        match to.as_reg() {
            Some(to) => self.registers[to.hw_enc()] = size.max(8),
            None => self.slots[to.index()] = self.slots[to.index()].max(size),
        }
        to.as_reg().map_or_else(|| self.slots[to.index()], |_| size.max(8))
    }
}

fn machine(frame_pointer: bool) -> MachineEnv {
    let free = (0..16).map(gpr).filter(|register| *register != RSP && !abi::CALLEE_SAVED.contains(register));
    let saved = abi::CALLEE_SAVED.into_iter().filter(|&register| !frame_pointer || register != RBP);
    MachineEnv {
        preferred_regs_by_class: [free.collect(), (0..16).map(xmm).collect(), PRegSet::empty()],
        non_preferred_regs_by_class: [saved.collect(), PRegSet::empty(), PRegSet::empty()],
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    }
}

struct Block {
    insts: InstRange,
    successors: Vec<regalloc2::Block>,
    predecessors: Vec<regalloc2::Block>,
    params: Vec<VReg>,
    arguments: Vec<VReg>,
    cold: bool,
}

/// A function as regalloc2 sees it.
struct Problem {
    blocks: Vec<Block>,
    actions: Vec<Action>,
    operands: Vec<Operand>,
    /// Where the operands of each instruction start, and where the last end.
    starts: Vec<usize>,
    registers: usize,
    vector_bytes: u32,
}

impl Problem {
    fn new(function: &Function) -> Problem {
        let (mut blocks, mut actions, mut operands, mut starts) = (Vec::new(), Vec::new(), Vec::new(), vec![0]);
        for block in &function.blocks {
            let first = regalloc2::Inst::new(actions.len());
            for inst in &block.insts {
                actions.push(inst.action);
                operands.extend(inst.regs().filter(|reg| reg.home.is_none()).map(|reg| reg.request));
                starts.push(operands.len());
            }
            blocks.push(Block {
                insts: InstRange::new(first, regalloc2::Inst::new(actions.len())),
                successors: block.successors.iter().map(|&successor| regalloc2::Block::new(successor)).collect(),
                predecessors: Vec::new(),
                params: block.params.clone(),
                arguments: block.arguments.clone(),
                cold: block.cold,
            });
        }
        for (index, block) in function.blocks.iter().enumerate() {
            for &successor in &block.successors {
                blocks[successor].predecessors.push(regalloc2::Block::new(index));
            }
        }
        let vector_bytes = function.registers.iter().map(|ty| ty.bytes()).fold(SPILL_UNIT, u32::max);
        Problem { blocks, actions, operands, starts, registers: function.registers.len(), vector_bytes }
    }
}

impl regalloc2::Function for Problem {
    fn num_insts(&self) -> usize {
        self.actions.len()
    }

    fn num_blocks(&self) -> usize {
        self.blocks.len()
    }

    fn entry_block(&self) -> regalloc2::Block {
        regalloc2::Block::new(0)
    }

    fn block_insns(&self, block: regalloc2::Block) -> InstRange {
        self.blocks[block.index()].insts
    }

    fn block_succs(&self, block: regalloc2::Block) -> &[regalloc2::Block] {
        &self.blocks[block.index()].successors
    }

    fn block_preds(&self, block: regalloc2::Block) -> &[regalloc2::Block] {
        &self.blocks[block.index()].predecessors
    }

    fn block_params(&self, block: regalloc2::Block) -> &[VReg] {
        &self.blocks[block.index()].params
    }

    fn is_ret(&self, inst: regalloc2::Inst) -> bool {
        matches!(self.actions[inst.index()], Action::Return | Action::Trap)
    }

    fn is_branch(&self, inst: regalloc2::Inst) -> bool {
        matches!(self.actions[inst.index()], Action::Jump | Action::Branch(_) | Action::Dispatch)
    }

    fn branch_blockparams(&self, block: regalloc2::Block, _: regalloc2::Inst, _: usize) -> &[VReg] {
        &self.blocks[block.index()].arguments
    }

    fn inst_operands(&self, inst: regalloc2::Inst) -> &[Operand] {
        &self.operands[self.starts[inst.index()]..self.starts[inst.index() + 1]]
    }

    fn inst_clobbers(&self, inst: regalloc2::Inst) -> PRegSet {
        if !matches!(self.actions[inst.index()], Action::Call(_)) {
            return PRegSet::empty();
        }
        let mut clobbers = abi::caller_saved();
        for operand in self.inst_operands(inst).iter().filter(|operand| operand.kind() == regalloc2::OperandKind::Def) {
            if let regalloc2::OperandConstraint::FixedReg(register) = operand.constraint() {
                clobbers.remove(register);
            }
        }
        clobbers
    }

    fn num_vregs(&self) -> usize {
        self.registers
    }

    fn spillslot_size(&self, class: RegClass) -> usize {
        if class == RegClass::Int { 1 } else { (self.vector_bytes / SPILL_UNIT) as usize }
    }

    fn is_block_cold(&self, block: regalloc2::Block) -> bool {
        self.blocks[block.index()].cold
    }
}
