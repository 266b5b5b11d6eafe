"""Chooses the programme to show, and says why there is none.

Without a wish, that is the first listed whose video is present and not scrambled: a recording of one channel often
keeps the tables of the whole multiplex. Where the tables are missing or name no video, it is found by its content.
"""

from dataclasses import replace

from proxy.transport.detect import SUPPORTED, stream_codec
from proxy.transport.splitter import START_CODE
from proxy.transport.ts.packet import SCRAMBLED, UNIT_START, payload_of
from proxy.transport.ts.tables import ElementaryStream, Program, PsiTables

SCRAMBLED_TROUBLE = "the video is scrambled; descramble it first, or choose a clear programme with --program"
_SNIFFED_BYTES = 1024
_CLEAR_RUN_PACKETS = 64  # some scramblers leave the first packets of each picture alone
_MAX_LISTED = 24


class ProgramSelector:
    def __init__(self, tables: PsiTables, wanted: int | None) -> None:
        self.number = wanted  # the programme in use, or asked for
        self._tables = tables
        self._wanted = wanted
        self._clear: set[int] = set()
        self._scrambled: dict[int, int] = {}  # by PID, how many more clear packets would clear it
        self._openings: dict[int, bytes] = {}  # the first bytes of each PID's current PES packet
        self._sniffed: dict[int, ElementaryStream] = {}  # by PID

    def observe(self, pid: int, header: int, body: bytes) -> bool:
        """Take a packet that has a payload, while no programme is chosen. True if it is news."""
        before = pid in self._clear, pid in self._scrambled, pid in self._sniffed
        if header & SCRAMBLED:
            self._scrambled[pid] = _CLEAR_RUN_PACKETS
        else:
            self._clear.add(pid)
            if left := self._scrambled.pop(pid, 1) - 1:
                self._scrambled[pid] = left
            if pid not in self._sniffed:
                self._sniff(pid, header, payload_of(header, body))
        return before != (pid in self._clear, pid in self._scrambled, pid in self._sniffed)

    def choose(self, awaiting_psi: bool) -> Program | None:
        """While `awaiting_psi`, wait for an earlier programme's tables and video before taking a later one."""
        if self._wanted is not None:
            program = self.program(self._wanted)
            return self._take(self._wanted, program) if program and program.video else None
        for number in self._tables.pmt_pids:
            program = self.program(number)
            video = program.video if program else None
            if program and video and video.pid in self._clear and video.pid not in self._scrambled:
                return self._take(number, program)
            if awaiting_psi and (program is None or video and video.pid not in self._scrambled):
                return None
        video = next((stream for pid, stream in self._sniffed.items() if pid not in self._scrambled), None)
        if awaiting_psi or video is None:
            return None
        self.number = None
        return Program(video)

    def program(self, number: int) -> Program | None:
        """As its table has it, but with any video that was found under another stream type."""
        program = self._tables.programs.get(number)
        if program is None or program.video:
            return program
        video = next((self._sniffed[pid] for pid in program.pids if pid in self._sniffed), None)
        tracks = tuple(track for track in program.tracks if not (video and video.pid == track.number))
        return replace(program, video=video, tracks=tracks)

    def forget(self) -> None:
        """The stream has changed, so what was seen of it no longer holds."""
        self._clear.clear()
        self._scrambled.clear()
        self._sniffed.clear()

    @property
    def trouble(self) -> str:
        tables, wanted = self._tables, self._wanted
        if wanted is not None and tables.pmt_pids and wanted not in tables.pmt_pids:
            return f"the stream has no programme {wanted}; give --program one of: {self._listing()}"
        programs = [program for number, program in tables.programs.items() if wanted in (None, number)]
        if any(p.video and p.video.pid in self._scrambled for p in programs) or self._scrambled and not programs:
            return SCRAMBLED_TROUBLE
        if unsupported := next((p.unsupported for p in programs if p.unsupported), None):
            return f"the stream's video is {unsupported}, which is not supported; {SUPPORTED}"
        if wanted is not None and tables.pmt_pids:
            return f"programme {wanted} has no video; give --program one of: {self._listing()}"
        if not programs:
            return "the transport stream shows no programme table and no video; it may be too short"
        return f"the transport stream carries no video; {SUPPORTED}"

    def _take(self, number: int, program: Program) -> Program:
        self.number = number
        if self._tables.programs[number].video:  # a table that is right now is believed when it changes
            self._sniffed.clear()
        return program

    def _listing(self) -> str:
        def entry(number: int) -> str:
            program = self._tables.programs.get(number)
            if program is None:
                return str(number)
            return f"{number} ({program.video.codec if program.video else program.unsupported or 'no video'})"

        numbers = list(self._tables.pmt_pids)
        return ", ".join(map(entry, numbers[:_MAX_LISTED])) + ", ..." * (len(numbers) > _MAX_LISTED)

    def _sniff(self, pid: int, header: int, payload: bytes) -> None:
        opening = self._openings.pop(pid, None)
        if header & UNIT_START:
            opening = b"" if payload.startswith(START_CODE) else None
        if opening is None:
            return
        opening += payload
        if codec := stream_codec(opening):
            self._sniffed[pid] = ElementaryStream(pid, codec)
        elif len(opening) < _SNIFFED_BYTES:
            self._openings[pid] = opening
