package kswitch

import (
	"errors"
	"math"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// bufferState is the eBPF program's memory. No qdisc marks or drops by the sum of several
// queues, but a port that never idles while it holds a packet has a backlog that follows
// from its arrivals. So it is enough to keep the time at which the port will be empty.
type bufferState struct {
	EmptyAt                             uint64
	Packets, Marked, Dropped, Oversized uint64
}

// sharedBuffer marks and drops the packets that arrive at a port, ahead of its queues.
type sharedBuffer struct{ state *ebpf.Map }

func (b sharedBuffer) Read() (Counters, error) {
	var s bufferState
	err := b.state.Lookup(uint32(0), &s)
	return Counters{s.Packets, s.Marked, s.Dropped, s.Oversized}, err
}

func (b sharedBuffer) Close() error { return b.state.Close() }

func addSharedBuffer(port Port) (Meter, error) {
	state, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(bufferState{})), MaxEntries: 1})
	if err != nil {
		return nil, lacks("eBPF (CONFIG_BPF_SYSCALL and CAP_BPF)", err)
	}
	if err := attachProgram(port, bufferProgram(port.Config, state)); err != nil {
		return nil, errors.Join(err, state.Close())
	}
	return sharedBuffer{state}, nil
}

func attachProgram(port Port, code asm.Instructions) error {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, License: "MIT", Instructions: code})
	if err != nil {
		return lacks("eBPF classifiers with bpf_skb_ecn_set_ce", err)
	}
	defer func() { _ = program.Close() }() // the filter holds it
	hook := netlink.QdiscAttrs{LinkIndex: port.Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
	if err := netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: hook}); err != nil {
		return lacks("the clsact qdisc (CONFIG_NET_SCH_INGRESS)", err)
	}
	err = netlink.FilterAdd(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: port.Index, Parent: netlink.HANDLE_MIN_EGRESS, Priority: 1, Protocol: unix.ETH_P_ALL},
		Fd:          program.FD(), Name: "buffer", DirectAction: true,
	})
	if err != nil {
		return lacks("the bpf classifier (CONFIG_NET_CLS_BPF)", err)
	}
	return nil
}

func bufferProgram(config Config, memory *ebpf.Map) asm.Instructions {
	const (
		packet, state, backlog, length = asm.R6, asm.R7, asm.R8, asm.R9 // these survive calls
		result, argument, scratch      = asm.R0, asm.R1, asm.R2
		fractionBits                   = 14
	)
	nanosPerByte := 8e9 / config.Rate
	markAbove := int64(math.MaxInt64)
	if config.ECN {
		markAbove = int64(float64(config.MarkAbove) * nanosPerByte)
	}
	var (
		code   asm.Instructions
		fields bufferState
	)
	emit := func(instructions ...asm.Instruction) { code = append(code, instructions...) }
	count := func(offset uintptr) {
		emit(asm.Mov.Reg(argument, state), asm.Add.Imm(argument, int32(offset)),
			asm.Mov.Imm(scratch, 1), asm.StoreXAdd(argument, scratch, asm.DWord))
	}

	emit(asm.Mov.Reg(packet, argument),
		asm.LoadMapValue(state, memory.FD(), 0),
		asm.LoadMem(length, packet, 0, asm.Word))
	count(unsafe.Offsetof(fields.Packets))
	emit(asm.JLE.Imm(length, MaxFrame, "measure"))
	count(unsafe.Offsetof(fields.Oversized))

	// The backlog is in nanoseconds of sending.
	emit(asm.FnKtimeGetNs.Call().WithSymbol("measure"),
		asm.LoadMem(backlog, state, 0, asm.DWord),
		asm.Sub.Reg(backlog, result),
		asm.JSGT.Imm(backlog, 0, "limit"),
		asm.StoreMem(state, 0, result, asm.DWord),
		asm.Mov.Imm(backlog, 0))

	emit(asm.LoadImm(scratch, int64(float64(config.Buffer)*nanosPerByte), asm.DWord).WithSymbol("limit"),
		asm.JLE.Reg(backlog, scratch, "admit"))
	count(unsafe.Offsetof(fields.Dropped))
	emit(asm.Mov.Imm(result, int32(netlink.TC_ACT_SHOT)), asm.Return())

	emit(asm.Mul.Imm(length, int32(math.Round(nanosPerByte*(1<<fractionBits)))).WithSymbol("admit"),
		asm.RSh.Imm(length, fractionBits),
		asm.StoreXAdd(state, length, asm.DWord))

	emit(asm.LoadImm(scratch, markAbove, asm.DWord),
		asm.JLE.Reg(backlog, scratch, "pass"),
		asm.Mov.Reg(argument, packet),
		asm.FnSkbEcnSetCe.Call(),
		asm.JEq.Imm(result, 0, "pass")) // not ECN-capable
	count(unsafe.Offsetof(fields.Marked))
	emit(asm.Mov.Imm(result, int32(netlink.TC_ACT_OK)).WithSymbol("pass"), asm.Return())
	return code
}
