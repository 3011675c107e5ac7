; Exported by pivotmc from encodings/tiny.tso, in the parallel encoding.
; This system reaches a violation if and only if the model does.
; The clauses are satisfiable exactly when the system reaches no violation.
(set-logic HORN)
(declare-fun reachable (Bool Bool Bool Bool Bool Bool Bool) Bool)
(assert (forall ((|reader/done.seen(x=1)@0| Bool) (|reader/done.at0@0| Bool) (|reader/done.at1@0| Bool) (|reader/done.done@0| Bool) (|writer/x=1.at0@0| Bool) (|writer/x=1.at1@0| Bool) (|writer/x=1.done@0| Bool)) (=>
  (and
    (not |reader/done.seen(x=1)@0|)
    |reader/done.at0@0|
    (not |reader/done.at1@0|)
    (not |reader/done.done@0|)
    |writer/x=1.at0@0|
    (not |writer/x=1.at1@0|)
    (not |writer/x=1.done@0|)
  )
  (reachable |reader/done.seen(x=1)@0| |reader/done.at0@0| |reader/done.at1@0| |reader/done.done@0| |writer/x=1.at0@0| |writer/x=1.at1@0| |writer/x=1.done@0|))))
(assert (forall ((|reader/done.seen(x=1)@0| Bool) (|reader/done.at0@0| Bool) (|reader/done.at1@0| Bool) (|reader/done.done@0| Bool) (|writer/x=1.at0@0| Bool) (|writer/x=1.at1@0| Bool) (|writer/x=1.done@0| Bool) (|reader/done.loaded@0| Int) (|reader/done.moves@0| Bool) (|writer/x=1.moves@0| Bool) (|reader/done.seen(x=1)@1| Bool) (|reader/done.at0@1| Bool) (|reader/done.at1@1| Bool) (|reader/done.done@1| Bool) (|writer/x=1.at0@1| Bool) (|writer/x=1.at1@1| Bool) (|writer/x=1.done@1| Bool)) (=>
  (and (reachable |reader/done.seen(x=1)@0| |reader/done.at0@0| |reader/done.at1@0| |reader/done.done@0| |writer/x=1.at0@0| |writer/x=1.at1@0| |writer/x=1.done@0|)
  (and
    (and (<= 0 |reader/done.loaded@0|) (<= |reader/done.loaded@0| 1))
    (= |reader/done.seen(x=1)@1| (not (and (not |reader/done.seen(x=1)@0|) (not (and |reader/done.at0@0| |reader/done.moves@0| (= |reader/done.loaded@0| 1))))))
    (= |reader/done.at0@1| false)
    (= |reader/done.at1@1| (and |reader/done.at0@0| |reader/done.moves@0| |reader/done.at0@0| |reader/done.moves@0| (not (= 0 |reader/done.loaded@0|)) (not (and |reader/done.at0@0| |reader/done.moves@0| (not (= |reader/done.loaded@0| 1))))))
    (= |reader/done.done@1| (not (and (not |reader/done.at1@0|) (not |reader/done.done@0|))))
    (= |writer/x=1.at0@1| false)
    (= |writer/x=1.at1@1| false)
    (= |writer/x=1.done@1| (not (and (not |writer/x=1.done@0|) (not (and |writer/x=1.at0@0| |writer/x=1.moves@0|)))))
  ))
  (reachable |reader/done.seen(x=1)@1| |reader/done.at0@1| |reader/done.at1@1| |reader/done.done@1| |writer/x=1.at0@1| |writer/x=1.at1@1| |writer/x=1.done@1|))))
(assert (forall ((|reader/done.seen(x=1)@0| Bool) (|reader/done.at0@0| Bool) (|reader/done.at1@0| Bool) (|reader/done.done@0| Bool) (|writer/x=1.at0@0| Bool) (|writer/x=1.at1@0| Bool) (|writer/x=1.done@0| Bool)) (=>
  (and (reachable |reader/done.seen(x=1)@0| |reader/done.at0@0| |reader/done.at1@0| |reader/done.done@0| |writer/x=1.at0@0| |writer/x=1.at1@0| |writer/x=1.done@0|)
  (and (not (and (not |reader/done.at1@0|) (not |reader/done.done@0|))) (not (and |reader/done.seen(x=1)@0| (not |writer/x=1.done@0|)))))
  false)))
(check-sat)
