-- A Wireshark dissector for qclimb's wire versions 1 and 2. docs/protocol.md is the specification.
-- It uses no bitwise operators, which differ between the versions of Lua that Wireshark has had.

local qclimb = Proto("qclimb", "qclimb")

local CLEAR, SEALED = 1, 2
local HEADER, SEQUENCE, TAG, HELLO_SIZE, DEMAND_WITH_BOUNDS = 12, 8, 16, 64, 30
local HELLO, WELCOME, DATA, PROBE, PURE_ACK, CHALLENGE, RESPONSE, FRAMES = 1, 2, 3, 4, 5, 7, 8, 9
local FROM_LISTENER, HAS_ACK, HAS_OPTIONS = 0x01, 0x02, 0x04

local kinds = { "Hello", "Welcome", "Data", "Probe", "PureAck", "Reset", "Challenge", "Response", "Frames" }
local frame_kinds = { "Bytes", "Fin", "Open", "Limit", "Closed", "Abort", "Allow", "NoMore", "Skip" }
local flags = {
	{ "from_listener", "FromListener" }, { "has_ack", "HasAck" }, { "has_options", "HasOptions" }, { "fin", "Fin" },
	{ "ack_now", "AckNow" }, { "closed", "Closed" }, { "settled", "Settled" }, { "no_ect", "NoECT" },
}

local fields = {}
local integers = { "uint8", "uint16", "uint24", "uint32", "uint64", "uint64", "uint64", "uint64" } -- by size

-- number declares an integer field, and returns how to read it.
local function number(name, title, size, display, names, mask)
	fields[name] = ProtoField[integers[size]]("qclimb." .. name, title, display or base.DEC, names, mask)
	return { field = fields[name], size = size }
end

local function terms(prefix, ...)
	return {
		number(prefix .. ".flow", "Flow", 1), number(prefix .. ".flags", "Flags", 1, base.HEX),
		number(prefix .. ".rate_kbps", "Rate, kbit/s", 4), number(prefix .. ".capacity_kbps", "Capacity, kbit/s", 4),
		number(prefix .. ".paused_by", "Paused by", 4), ...
	}
end

local version, kind = number("version", "Version", 1), number("kind", "Kind", 1, base.DEC, kinds)
local flag_bits, id = number("flags", "Flags", 1, base.HEX), number("id", "ID", 8, base.HEX)
local level, reply_level = number("level", "Level", 1, base.DEC, nil, 0x70), number("reply_level", "Reply level", 1, base.DEC, nil, 0x07)
local sequence, length, max_length = number("sequence", "Sequence", 8), number("length", "Length", 4), number("max_length", "Length, at most", 4)
local packet_number, offset, token = number("number", "Number", 4), number("offset", "Offset", 8), number("token", "Token", 8, base.HEX)
local bodies = {
	[WELCOME] = { token }, [DATA] = { packet_number, offset }, [PROBE] = { packet_number },
	[CHALLENGE] = { token }, [RESPONSE] = { token }, [FRAMES] = { packet_number, offset },
}

-- An option has its parts once, or again and again if it repeats. Parts after the first `least` are optional.
local options = {
	{ name = "Opening", number("opening.nonce", "Nonce", 8, base.HEX), number("opening.window", "Window", 4), number("opening.max_datagram", "Largest datagram", 2) },
	terms("request", number("request.age", "Age", 1), number("request.size", "Size", 4), number("request.left_us", "Until the deadline, µs", 4), number("request.rtt_us", "Round trip, µs", 2)),
	terms("grant", number("grant.wait_us", "Wait, µs", 2)),
	{
		name = "Demand", least = 6, number("demand.end", "End", 4), number("demand.left_kib", "Left, KiB", 4), number("demand.window", "Window", 4),
		number("demand.span_ns", "Span, ns", 4), number("demand.due_ns", "Due, ns", 4), number("demand.serial", "Serial", 2),
		number("demand.least_kib", "Least, KiB", 4), number("demand.most_kib", "Most, KiB", 4),
	},
	{
		name = "Credit", number("credit.window", "Window", 4), number("credit.sent_ns", "Sent, ns", 4),
		number("credit.lag_us", "Lag, µs", 2), number("credit.least_rtt_ns", "Least round trip, ns", 4),
	},
	{ name = "Streams", number("streams", "Dials allowed", 2) },
	{ name = "Stance", number("stance", "Stance", 1, base.DEC, { "WithTLS", "WithoutTLS" }) },
	{
		name = "Notices", repeats = true,
		number("notice.cause", "Cause", 1, base.DEC, { [0] = "reset", "refused", "terminated", "closed" }), number("notice.stream", "Stream", 7),
	},
}
options[2].name, options[3].name = "Request", "Grant"

local ack = {
	number("ack.verdict", "Verdict", 1, base.DEC, { [0] = "InOrder", "Retransmit", "Update" }), number("ack.heard", "Lanes heard", 1, base.HEX),
	number("ack.ranges", "Ranges", 1), number("ack.serial", "Serial", 4), number("ack.cumulative", "Cumulative", 8), number("ack.window", "Window", 4),
	number("ack.delay_us", "Delay, µs", 4), number("ack.marked", "Marked", 4), number("ack.redundant", "Redundant", 4),
}
local ack_next, range_start, range_end = number("ack.next", "Next", 4), number("ack.range.start", "Range's start", 8), number("ack.range.end", "Range's end", 8)
local frame = { number("frame.kind", "Kind", 1, base.DEC, frame_kinds), number("frame.stream", "Stream", 7), number("frame.value", "Value", 8) }
local frame_length = number("frame.length", "Length", 2)

for i, flag in ipairs(flags) do
	flag.mask = math.floor(2 ^ (i - 1))
	fields[flag[1]] = ProtoField.bool("qclimb.flags." .. flag[1], flag[2], 8, nil, flag.mask)
end
fields.payload = ProtoField.bytes("qclimb.payload", "Stream bytes")
fields.sealed = ProtoField.bytes("qclimb.sealed", "Sealed contents and tag")
qclimb.fields = fields

local cut_short = ProtoExpert.new("qclimb.cut_short", "The packet is cut short", expert.group.MALFORMED, expert.severity.WARN)
local unknown = ProtoExpert.new("qclimb.unknown", "Unknown version or kind", expert.group.MALFORMED, expert.severity.ERROR)
qclimb.experts = { cut_short, unknown }

local function has(bits, mask) return math.floor(bits / mask) % 2 == 1 end

-- A reader goes through some bytes. Once it has met their end it is short, and gives nothing more.
local Reader = {}
Reader.__index = Reader

local function reader(bytes) return setmetatable({ bytes = bytes, at = 0 }, Reader) end

function Reader:left() return self.short and 0 or self.bytes:len() - self.at end

function Reader:take(size)
	if size > self:left() then
		self.short = true
		return nil
	end
	self.at = self.at + size
	return self.bytes:range(self.at - size, size)
end

-- add shows the first so many parts, or all, and returns their bytes.
function Reader:add(tree, parts, count)
	local taken = {}
	for i = 1, count or #parts do
		taken[i] = self:take(parts[i].size)
		if not taken[i] then break end
		tree:add(parts[i].field, taken[i])
	end
	return taken
end

-- section shows what read takes under a title.
function Reader:section(tree, title, read)
	if self:left() == 0 then
		self.short = true
		return
	end
	local from, section = self.at, tree:add(self.bytes:range(self.at), title)
	read(section)
	section:set_len(self.at - from)
end

local function read_option(tree, option, value)
	local r, section = reader(value), tree:add(value, option.name)
	r:add(section, option, value:len() < DEMAND_WITH_BOUNDS and option.least or nil)
	while option.repeats and r:left() >= 8 do r:add(section, option) end
	return not r.short
end

local function read_options(r, tree)
	local size = r:take(1)
	local block = size and size:uint() > 0 and r:take(size:uint())
	local inner = block and reader(block)
	while inner and inner:left() > 0 do
		local head = inner:take(2)
		local option, size = head and options[head:range(0, 1):uint()], head and head:range(1, 1):uint() or 0
		local value = size > 0 and inner:take(size)
		if inner.short or option and not (value and read_option(tree, option, value)) then
			r.short = true
			return
		end
	end
end

local function read_ack(r, tree)
	local parts = r:add(tree, ack)
	if r.short then return end
	for lane = 0, 7 do
		local next = has(parts[2]:uint(), 2 ^ lane) and r:take(ack_next.size)
		if next then tree:add(ack_next.field, next):append_text(" in lane " .. lane) end
	end
	for _ = 1, parts[3]:uint() do
		local range = r:take(8)
		if not range then return end
		local start = parts[5]:uint64() + range:range(0, 4):uint()
		tree:add(range_start.field, range, start)
		tree:add(range_end.field, range, start + range:range(4, 4):uint())
	end
end

local function read_frame(r, tree)
	local parts = r:add(tree, frame)
	if r.short then return end
	tree:append_text(" " .. (frame_kinds[parts[1]:uint()] or "?") .. ", stream " .. tostring(parts[2]:uint64()))
	local size = parts[1]:uint() <= 2 and r:add(tree, { frame_length })[1]
	local bytes = size and size:uint() > 0 and r:take(size:uint())
	if bytes then tree:add(fields.payload, bytes) end
end

-- read_clear shows what follows a header of version 1, and returns a summary. The packet had so many bytes as it was sent.
local function read_clear(r, tree, kind_of, bits, sent)
	local body, summary = r:add(tree, bodies[kind_of] or {}), ""
	if has(bits, HAS_OPTIONS) then read_options(r, tree) end
	if has(bits, HAS_ACK) then
		r:section(tree, "Ack", function(section) read_ack(r, section) end)
		summary = " +Ack"
	end
	if kind_of == DATA and not r.short then
		local whole = sent == r.bytes:len() -- otherwise the snap length may hide the rest of a train
		tree:add((whole and length or max_length).field, sent - r.at):set_generated()
		summary = " offset=" .. tostring(body[2]:uint64()) .. (whole and " length=" or " length<=") .. (sent - r.at) .. summary
		if r:left() > 0 then tree:add(fields.payload, r:take(r:left())) end
	end
	while kind_of == FRAMES and r:left() > 0 and r.bytes:range(r.at, 1):uint() ~= 0 do
		r:section(tree, "Frame", function(section) read_frame(r, section) end)
	end
	return summary
end

local function read_packet(bytes, root, sent)
	local r, tree = reader(bytes), root:add(qclimb, bytes)
	local header = r:take(HEADER)
	if not header then
		tree:add_proto_expert_info(cut_short)
		return "Cut short"
	end
	local version_of, kind_of, bits = header:range(0, 1):uint(), header:range(1, 1):uint(), header:range(2, 1):uint()
	reader(header):add(tree, { version, kind })
	local bits_tree = tree:add(flag_bits.field, header:range(2, 1))
	for _, flag in ipairs(flags) do bits_tree:add(fields[flag[1]], header:range(2, 1)) end
	tree:add(level.field, header:range(3, 1))
	tree:add(reply_level.field, header:range(3, 1))
	tree:add(id.field, header:range(4, 8))

	local summary = (kinds[kind_of] or "?") .. " level=" .. math.floor(header:range(3, 1):uint() / 16) % 8
	if version_of ~= CLEAR and version_of ~= SEALED or not kinds[kind_of] then
		tree:add_proto_expert_info(unknown)
	elseif version_of == SEALED then
		r:add(tree, { sequence })
		if r:left() > 0 then tree:add(fields.sealed, r:take(r:left())) end
		r.short, summary = r.short or sent < HEADER + SEQUENCE + TAG, summary .. " sealed"
	else
		summary = summary .. read_clear(r, tree, kind_of, bits, sent)
	end
	if r.short then tree:add_proto_expert_info(cut_short) end
	tree:append_text(", " .. summary)
	return summary
end

-- A capture on a host shows a train of GSO or GRO as one datagram. Its packets lie where the first one's ID repeats to the end.
local function segment_size(raw)
	local own = raw:sub(5, HEADER)
	local found = #raw >= HEADER and raw:find(own, HEADER + 1, true)
	local size = found and found - 5 or 0
	if size < HEADER then return nil end
	for at = size, #raw - HEADER, size do
		local version_of, kind_of = raw:byte(at + 1, at + 2) -- a Welcome repeats its ID too, as the nonce
		if raw:sub(at + 5, at + HEADER) ~= own or version_of ~= CLEAR and version_of ~= SEALED or not kinds[kind_of] then return nil end
	end
	return size
end

function qclimb.dissector(tvb, info, root)
	if tvb:len() == 0 then return 0 end
	local size, at, count, first = segment_size(tvb:raw()), 0, 0, nil
	while at < tvb:len() do
		local last = not size or tvb:len() - at < size + HEADER
		local summary = read_packet(last and tvb:range(at) or tvb:range(at, size), root, last and tvb:reported_len() - at or size)
		at, count, first = last and tvb:len() or at + size, count + 1, first or summary
	end
	info.cols.protocol = "qclimb"
	info.cols.info = count == 1 and first or first .. ", in a train of " .. count
	return tvb:len()
end

-- recognise takes a conversation once it has a packet that a sender would make. It needs no port.
local function recognise(tvb, info, root)
	if tvb:len() < HEADER then return false end
	local head = tvb:raw(0, HEADER)
	local version_of, kind_of, bits, levels = head:byte(1, 4)
	local _, zeros = head:sub(5):gsub("\0", "")
	if version_of ~= CLEAR and version_of ~= SEALED or not kinds[kind_of] or has(levels, 0x80) or has(levels, 0x08) or zeros >= 4 then
		return false
	end
	local after = tvb:len() >= HEADER + 6 and tvb:raw(HEADER, 6) or "?"
	local typical
	if version_of == SEALED then -- its sequence number is not huge
		typical = kind_of > WELCOME and after:sub(1, 2) == "\0\0"
	elseif kind_of == HELLO then
		typical = not has(bits, FROM_LISTENER) and not has(bits, HAS_ACK) and tvb:reported_len() == HELLO_SIZE
	elseif kind_of == DATA or kind_of == FRAMES then -- nor its offset
		typical = after:sub(5, 5) == "\0"
	elseif kind_of == WELCOME then
		typical = bits % 8 == FROM_LISTENER + HAS_OPTIONS
	else
		typical = kind_of == PURE_ACK and has(bits, HAS_ACK) and after ~= "?"
	end
	if typical then
		info.conversation = qclimb
		qclimb.dissector(tvb, info, root)
	end
	return typical
end

qclimb:register_heuristic("udp", recognise)
DissectorTable.get("udp.port"):add_for_decode_as(qclimb)
