// The API's documentation. With no validator, Swagger UI calls no outside host.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null, deepLinking: true });
