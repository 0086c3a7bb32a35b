<?xml version="1.0" encoding="UTF-8"?>
{% if latest %}
<ServiceExceptionReport version="1.3.0" xmlns="http://www.opengis.net/ogc"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xsi:schemaLocation="http://www.opengis.net/ogc http://schemas.opengis.net/wms/1.3.0/exceptions_1_3_0.xsd">
{% else %}
<!DOCTYPE ServiceExceptionReport SYSTEM "http://schemas.opengis.net/wms/1.1.1/exception_1_1_1.dtd">
<ServiceExceptionReport version="1.1.1">
{% endif %}
  <ServiceException{{ {"code": refusal.code} | xmlattr }}>{{ refusal }}</ServiceException>
</ServiceExceptionReport>
