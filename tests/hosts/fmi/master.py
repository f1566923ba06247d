"""FMPy as the master."""

import ctypes

import fmpy
from fmpy import fmi2


class Master:
    def __init__(self, path, folder, initialise=True, start_time=0, **parameters):
        self.description = fmpy.read_model_description(str(path))
        self.references = {variable.name: variable.valueReference for variable in self.description.modelVariables}
        self.folder, self.log, self.time = fmpy.extract(str(path), str(folder)), [], start_time
        self.fmu = fmi2.FMU2Slave(guid=self.description.guid, unzipDirectory=self.folder, modelIdentifier="cosim")
        self.callbacks = fmi2.fmi2CallbackFunctions()
        self.callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda *parts: self.log.append(parts[4].decode()))
        try:
            self.fmu.instantiate(callbacks=self.callbacks)
        except Exception as error:
            raise RuntimeError("\n".join(self.log)) from error
        self.fmu.setInteger([self.references[name] for name in parameters], list(parameters.values()))
        if initialise:
            self.initialise(start_time)

    def initialise(self, start_time=0):
        self.time = start_time
        self.fmu.setupExperiment(startTime=start_time)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def step(self, seconds=3600, **inputs):
        self.fmu.setReal([self.references[name] for name in inputs], list(inputs.values()))
        self.fmu.doStep(self.time, seconds)
        self.time += seconds
        outputs = [variable for variable in self.description.modelVariables if variable.causality == "output"]
        values = self.fmu.getReal([variable.valueReference for variable in outputs])
        return {variable.name: value for variable, value in zip(outputs, values, strict=True)}

    def run(self, loads, seconds=3600):
        return [self.step(seconds, **row) for row in loads.to_dict("records")]

    def serialised(self):
        return bytes(self.fmu.serializeFMUstate(self.fmu.getFMUstate()))

    def load(self, data, time):
        state = fmi2.fmi2FMUstate()
        self.fmu.fmi2DeSerializeFMUstate(
            self.fmu.component, ctypes.create_string_buffer(data, len(data)), len(data), ctypes.byref(state)
        )
        self.fmu.setFMUstate(state)
        self.time = time

    def close(self):
        self.fmu.freeInstance()
